package gamoauth

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strconv"
)

// errorBody says everything twice: GAM's documentation has the nested form, and GAM's own clients read only the flat.
type errorBody struct {
	Error struct {
		Code    string `json:"code"`
		Message string `json:"message"`
	} `json:"error"`
	Code    int
	Message string
}

// SendError writes an error. It is never encrypted, since GAM could not read it then.
func SendError(w http.ResponseWriter, status, code int, message string) {
	body := errorBody{Code: code, Message: message}
	body.Error.Code, body.Error.Message = strconv.Itoa(code), message
	w.Header().Set("Content-Type", "application/json; charset=utf-8")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // A caller that hung up cannot be told.
}

// ReadError reads any of the three forms in which a GAM sends an error. The code is 0 for any other body.
func ReadError(body []byte) (code int, message string) {
	type flat struct {
		Code    json.Number
		Message string
	}
	var read struct {
		flat
		Error        flat
		ErrorCode    json.Number `json:"error_code"`
		ErrorMessage string      `json:"error_message"`
	}
	_ = json.Unmarshal(body, &read) // A field of another type is skipped, and the others are still read.
	code, _ = strconv.Atoi(cmp.Or(read.Code, read.Error.Code, read.ErrorCode).String())
	return code, cmp.Or(read.Message, read.Error.Message, read.ErrorMessage)
}
