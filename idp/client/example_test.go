package client_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/gambridge/gambridge/idp/client"
)

// Require lets a request through only if the provider knows its token.
func ExampleApp_Require() {
	// This stands in for a provider at which every token has been revoked.
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"Code": 102, "Message": "The token was revoked."}`, http.StatusUnauthorized)
	}))
	defer provider.Close()

	app := &client.App{ProviderURL: provider.URL, ClientID: "shop", ClientSecret: "k7Qp"}
	api := app.Require("gam_user_roles")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := client.User(r.Context())
		fmt.Fprintln(w, user.Roles)
	}))

	request, response := httptest.NewRequestWithContext(context.Background(),
		http.MethodGet, "/api", nil), httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer an-old-token")
	api.ServeHTTP(response, request)
	fmt.Println(response.Code)
	// Output: 401
}
