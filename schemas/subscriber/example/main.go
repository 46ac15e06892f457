// Command example prints a line for each call that ends. Set NATS_URL if NATS is not at 127.0.0.1:4222.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/nats-io/nats.go"

	"github.com/baton-sip/baton/schemas"
	"github.com/baton-sip/baton/schemas/subscriber"
)

func main() {
	nc, err := nats.Connect(os.Getenv("NATS_URL"), nats.MaxReconnects(-1))
	if err != nil {
		log.Fatal(err)
	}
	billing := subscriber.Options{Name: "billing", Types: []string{schemas.TypeCallEnded}}
	log.Fatal(subscriber.Run(context.Background(), nc, billing, func(_ context.Context, e subscriber.Event) error {
		_, err := fmt.Println(e.Call.From, "called", e.Call.To, "and it ended by", e.Call.End.Reason)
		return err
	}))
}
