// Command contractgen writes the JSON Schemas and the AsyncAPI document in
// schemas/ from the Go types. It lives here to keep that module's dependencies light.
package main

//go:generate go run . ../../../schemas

import (
	"encoding/json"
	"log"
	"os"
	"path/filepath"
	"reflect"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/baton-sip/baton/schemas"
)

// object is a piece of a JSON document.
type object = map[string]any

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: contractgen FOLDER")
	}
	files, err := generate()
	if err != nil {
		log.Fatal(err)
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(os.Args[1], name), content, 0o644); err != nil {
			log.Fatal(err)
		}
	}
}

// generate returns the files by their paths in schemas/.
func generate() (map[string][]byte, error) {
	documents := object{"asyncapi.json": asyncAPI()}
	for _, r := range records {
		documents["json/"+strings.ToLower(r.data.Name())+".schema.json"] = object{
			"$schema": "https://json-schema.org/draft/2020-12/schema", "title": r.data.Name(), "description": r.description,
			"$ref": "#/$defs/" + r.data.Name(), "$defs": definitions("#/$defs/", r.data),
		}
	}
	files := map[string][]byte{}
	for name, document := range documents {
		content, err := json.MarshalIndent(document, "", "  ")
		if err != nil {
			return nil, err
		}
		files[name] = append(content, '\n')
	}
	return files, nil
}

// definitions returns the schemas of these types and of all that they refer to, by name.
func definitions(prefix string, types ...reflect.Type) object {
	registry := huma.NewMapRegistry(prefix, huma.DefaultSchemaNamer)
	for _, t := range types {
		registry.Schema(t, true, "")
	}
	all := object{}
	for name, schema := range registry.Map() {
		schema.AdditionalProperties = nil // later versions add fields
		all[name] = schema
	}
	return all
}

// record is a kind of event data, with the types of the events that carry it.
type record struct {
	data        reflect.Type
	description string
	events      map[string]string
}

var records = []record{
	{reflect.TypeFor[schemas.Call](), "What one initial INVITE set up, forks included.", map[string]string{
		schemas.TypeCallStarted:   "An INVITE was admitted, or Baton placed a call.",
		schemas.TypeCallRinging:   "A phone rings.",
		schemas.TypeCallAnswered:  "The call was answered.",
		schemas.TypeCallHeld:      "A party put the other on hold.",
		schemas.TypeCallRetrieved: "A party took the other off hold.",
		schemas.TypeCallUpdated:   "Any other change to a live call.",
		schemas.TypeCallEnded:     "The call ended. This is its call detail record.",
	}},
	{reflect.TypeFor[schemas.Transfer](), "The record of one transfer.", map[string]string{
		schemas.TypeTransferStarted:    "A transfer began.",
		schemas.TypeTransferConsulting: "The transferor is consulting the target.",
		schemas.TypeTransferAttempted:  "An attempt began.",
		schemas.TypeTransferStuck:      "The current step has overstayed.",
		schemas.TypeTransferUpdated:    "Any other change to a transfer that has not ended.",
		schemas.TypeTransferSucceeded:  "The transferee is connected to the target.",
		schemas.TypeTransferFailed:     "Every attempt failed.",
		schemas.TypeTransferCancelled:  "The transfer was called off.",
		schemas.TypeTransferUnknown:    "The far end never said, and the log shows nothing.",
	}},
	{reflect.TypeFor[schemas.Action](), "One use of call control.", map[string]string{
		schemas.TypeActionDone:    "A control verb was carried out.",
		schemas.TypeActionRefused: "A control verb was refused, or failed.",
	}},
	{reflect.TypeFor[schemas.Gap](), "Messages that are missing from the log.", map[string]string{
		schemas.TypeLogGap: "An edge's spool was full, and it dropped entries of the log.",
	}},
}
