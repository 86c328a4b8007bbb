package contract

import (
	"errors"
	"fmt"
	"io"

	"github.com/gambridge/gambridge/internal/base/charset"
)

// ErrTooLarge is returned by [ReadText] for input past its limit.
var ErrTooLarge = errors.New("the input is too large")

// ReadText reads at most limit bytes and returns them as UTF-8 with no byte-order mark.
//
// UTF-16 and byte-order marks are recognised from the bytes. Otherwise the
// charset of contentType applies, then the encoding of an XML declaration.
// Text that declares nothing is UTF-8 if it can be, and Windows-1252 if not.
func ReadText(r io.Reader, limit int, contentType string) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return nil, fmt.Errorf("the input broke off: %w", err)
	}
	if len(data) > limit {
		return nil, fmt.Errorf("%w: the limit is %d KiB", ErrTooLarge, limit>>10)
	}
	return charset.ToUTF8(data, contentType)
}
