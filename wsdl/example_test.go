package wsdl_test

import (
	"fmt"
	"log"
	"regexp"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/wsdl"
)

func ExampleWrite() {
	var document strings.Builder
	if err := wsdl.Write(&document, contract.Version2, wsdl.GAM16, "https://login.example/gam"); err != nil {
		log.Panic(err)
	}
	fmt.Println(regexp.MustCompile(`location="[^"]*"`).FindString(document.String()))
	// Output: location="https://login.example/gam"
}
