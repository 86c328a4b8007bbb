package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/certs"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
	"github.com/gambridge/gambridge/internal/base/suggest"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/diagnose"
	"github.com/gambridge/gambridge/internal/service/diagnose/inspect"
	"github.com/gambridge/gambridge/wsdl"
)

type loginOptions struct {
	inspect.Service
	file                                    *configFlag
	endpoint, form, keyEnv, keyFile, caFile string
	parameters                              []string
	authenticationType                      string
}

func loginCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "login NAME", Short: "Trace one login, or try any login service as GAM would", Args: oneArgument,
		Long: `Trace one login through the backends, and show what GAM would get. The name is trimmed and put in lower
case, as GAM does. If there is a repository, its rules are applied too, and each application's scopes.
Nothing is stored, and each backend gets the password once.

With --url, call that service as GAM would, and report what GAM would reject or silently drop.
Add --config to use an endpoint's key and item names. It exits with 0 only for a clean status 1.`,
	}
	o, password, flags := loginOptions{file: addConfigFlag(command)}, addPasswordFlag(command), command.Flags()
	flags.StringVar(&o.endpoint, "endpoint", "", "the `PATH` or name of the endpoint to use (default: the first)")
	flags.StringVar(&o.authenticationType, "type", "",
		"log in at the repository alone, through this authentication `TYPE`")
	flags.StringArrayVar(&o.parameters, "param", nil, "a custom parameter, as `ID=VALUE`; may be repeated")
	flags.StringVar((*string)(&o.Version), "version", "2.0", "the contract's `VERSION`: 2.0 or 1.0")
	flags.StringVar(&o.URL, "url", "", "the `URL` of a login service to call")
	flags.StringVar(&o.form, "form", "soap", "with --url, the wire `FORM`: soap or json")
	flags.StringVar((*string)(&o.ItemNames), "item-names", "gam16",
		"with --url, the `NAMES` that GAM expects: gam16 or gam15")
	flags.StringVar(&o.keyEnv, "key-env", "", "with --url, the environment `VARIABLE` that holds the encryption key")
	flags.StringVar(&o.keyFile, "key-file", "", "with --url, the `FILE` that holds the encryption key")
	flags.StringVar(&o.caFile, "ca-file", "", "with --url, the certificate `FILE` of the service's CA")
	command.MarkFlagsMutuallyExclusive("type", "endpoint")
	command.MarkFlagsMutuallyExclusive("type", "url")
	command.MarkFlagsMutuallyExclusive("key-env", "key-file")
	command.RunE = func(command *cobra.Command, args []string) error {
		request, err := o.request(args[0])
		if err != nil {
			return err
		}
		login := diagnose.Login{
			Request: request, TypedName: args[0], Endpoint: o.endpoint, Type: o.authenticationType, Out: command.OutOrStdout(),
			AskPassword: func() (string, error) { return password.read(command, "Password of "+args[0]) },
		}
		if request.Name != args[0] && o.authenticationType == "" {
			login.Print("login", fmt.Sprintf("%q, trimmed and in lower case as GAM sends it", request.Name))
		}
		if o.URL != "" {
			if err := o.prepareService(command); err != nil {
				return err
			}
			return login.Call(command.Context(), o.Service)
		}
		c, err := o.file.load()
		if err != nil {
			return err
		}
		return login.Trace(command.Context(), c)
	}
	return command
}

// request checks the flags, and returns the login as GAM would send it, without the password.
func (o *loginOptions) request(name string) (contract.Login, error) {
	o.Version, _ = suggest.Choose(string(o.Version), []contract.Version{contract.Version2, contract.Version1})
	o.ItemNames, _ = suggest.Choose(string(o.ItemNames), []wsdl.ItemNames{wsdl.GAM16, wsdl.GAM15})
	o.form = strings.ToLower(o.form)
	login := contract.Login{Name: gamlimit.AsSent(name), Version: o.Version}
	switch {
	case o.Version != contract.Version2 && o.Version != contract.Version1:
		return login, errors.New("--version is 2.0 or 1.0")
	case o.ItemNames != wsdl.GAM16 && o.ItemNames != wsdl.GAM15:
		return login, errors.New("--item-names is gam16 or gam15")
	case o.URL != "" && !strings.HasPrefix(o.URL, "http://") && !strings.HasPrefix(o.URL, "https://"):
		return login, errors.New("--url starts with http:// or https://")
	case o.form != "soap" && o.form != "json":
		return login, errors.New("--form is soap or json")
	}
	for _, parameter := range o.parameters {
		id, value, found := strings.Cut(parameter, "=")
		if !found {
			return login, fmt.Errorf("--param takes ID=VALUE, not %q", parameter)
		}
		login.Parameters = append(login.Parameters, contract.Parameter{ID: id, Value: value})
	}
	return login, nil
}

// prepareService reads the certificates and the key that the flags name for --url.
func (o *loginOptions) prepareService(command *cobra.Command) (err error) {
	trust := &tls.Config{}
	if o.caFile != "" {
		authorities, err := config.ReadCAs(o.caFile)
		if err != nil {
			return err
		}
		trust.RootCAs = certs.Pool(authorities)
	}
	o.JSON, o.Transport = o.form == "json", &http.Transport{TLSClientConfig: trust, Proxy: http.ProxyFromEnvironment}
	if changed := command.Flags().Changed; changed("config") || changed("endpoint") {
		c, err := o.file.load()
		if err != nil {
			return err
		}
		endpoint, err := c.Endpoint(o.endpoint)
		if err != nil {
			return err
		}
		if o.Key = endpoint.Key; !changed("item-names") && endpoint.ItemNames != "" {
			o.ItemNames = endpoint.ItemNames
		}
	}
	digits := os.Getenv(o.keyEnv)
	if o.keyEnv != "" && digits == "" {
		return errors.New("--key-env: " + config.UnsetVariable(o.keyEnv))
	}
	if o.keyFile != "" {
		digits, err = config.ReadSecret(o.keyFile)
	}
	if err == nil && o.keyEnv+o.keyFile != "" {
		o.Key, err = contract.ParseKey(digits)
	}
	return err
}
