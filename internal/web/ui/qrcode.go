package idp

import (
	"bytes"
	"encoding/base64"
	"html/template"
	"image"
	"image/color"
	"image/draw"
	"image/png"

	"github.com/boombuler/barcode"
	"github.com/boombuler/barcode/qr"
)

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
