package ui

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"html/template"
	"net/http"
	"slices"
)

const maxPictureBytes = 256 << 10

// Picture returns a file as an address for <img>, in which not even an SVG can run a script. It is empty for nil.
func Picture(file []byte) (template.URL, error) {
	kind := http.DetectContentType(file)
	switch {
	case file == nil:
		return "", nil
	case len(file) > maxPictureBytes:
		return "", fmt.Errorf("it is larger than %d KiB; save it smaller", maxPictureBytes>>10)
	case slices.Contains([]string{"image/png", "image/jpeg", "image/gif", "image/webp"}, kind):
	case bytes.Contains(file, []byte("<svg")):
		kind = "image/svg+xml"
	default:
		return "", errors.New("it is no PNG, JPEG, GIF, WebP or SVG picture")
	}
	return template.URL("data:" + kind + ";base64," + base64.StdEncoding.EncodeToString(file)), nil
}
