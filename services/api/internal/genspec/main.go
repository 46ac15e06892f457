// Command genspec writes the OpenAPI document to the file that it is given.
package main

import (
	"log"
	"os"

	"github.com/baton-sip/baton/services/api/internal/routes"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: genspec FILE")
	}
	if err := os.WriteFile(os.Args[1], routes.OpenAPI(), 0o644); err != nil {
		log.Fatal(err)
	}
}
