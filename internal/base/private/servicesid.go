package private

import (
	"crypto/sha1"
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf16"
)

// ServiceName is that of the Windows service, and of its account below NT SERVICE.
const ServiceName = "gambridge"

// serviceSID is made from the service's name as Windows does, so files can be given to it before it exists.
func serviceSID(name string) string {
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(strings.ToUpper(name))))
	digest, sid := sha1.Sum(wide), "S-1-5-80"
	for at := 0; at < len(digest); at += 4 {
		sid += fmt.Sprint("-", binary.LittleEndian.Uint32(digest[at:]))
	}
	return sid
}
