package ui

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"html/template"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"net/http"
	"slices"

	"github.com/boombuler/barcode"
	"github.com/boombuler/barcode/qr"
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

// Enrolment shows a person the secret of their second factor: as text, as a link and as a QR code.
type Enrolment struct {
	Secret           string
	Address, Picture template.URL
}

// NewEnrolment takes an otpauth:// address that is already escaped.
func NewEnrolment(secret, address string) (*Enrolment, error) {
	picture, err := qrCode(address)
	return &Enrolment{secret, template.URL(address), picture}, err //nolint:gosec // It is our own address.
}

// qrCode returns a picture with the white margin that scanners need, also on a dark page.
func qrCode(text string) (template.URL, error) {
	const pixels, margin = 5, 4
	code, err := qr.Encode(text, qr.M, qr.Auto)
	if err != nil {
		return "", err
	}
	side := code.Bounds().Dx() * pixels
	if code, err = barcode.Scale(code, side, side); err != nil {
		return "", err
	}
	inner := code.Bounds().Add(image.Pt(margin*pixels, margin*pixels))
	picture := image.NewPaletted(inner.Inset(-margin*pixels), color.Palette{color.White, color.Black})
	draw.Draw(picture, inner, code, image.Point{}, draw.Src)
	var file bytes.Buffer
	err = png.Encode(&file, picture)
	return template.URL("data:image/png;base64," + base64.StdEncoding.EncodeToString(file.Bytes())), err //nolint:gosec // It is Base64.
}
