package main

import (
	"reflect"
	"strings"

	"github.com/baton-sip/baton/schemas"
)

const schemaPrefix = "#/components/schemas/"

func ref(to string) object { return object{"$ref": to} }

func text(description string) object { return object{"type": "string", "description": description} }

func asyncAPI() object {
	channels, operations, messages := object{}, object{}, object{}
	var types []reflect.Type
	// add describes a subject, on which Baton sends these types of message.
	add := func(name, address, stream string, messageTypes ...string) {
		carried := object{}
		for _, t := range messageTypes {
			carried[t] = ref("#/components/messages/" + t)
		}
		channels[name] = object{
			"address": address + ".{partition}", "description": "Kept in the JetStream stream " + stream + ".", "messages": carried,
			"parameters": object{"partition": ref("#/components/parameters/partition")},
		}
		operations[name] = object{"action": "send", "channel": ref("#/channels/" + name)}
	}
	for _, r := range records {
		types = append(types, r.data)
		for t, summary := range r.events {
			name := strings.TrimSuffix(strings.TrimPrefix(t, "baton."), ".v1")
			add(name, "baton.events."+name, schemas.StreamEvents, t)
			messages[t] = structured(t, summary, r.data.Name())
		}
	}
	add("sip", "baton.sip", schemas.StreamSIP, schemas.TypeSIPReceived, schemas.TypeSIPSent, "other")
	messages[schemas.TypeSIPReceived] = binary(schemas.TypeSIPReceived, "A message that an edge received, with credentials blanked.")
	messages[schemas.TypeSIPSent] = binary(schemas.TypeSIPSent, "A message that an edge sent, with credentials blanked.")
	messages["other"] = object{
		"summary": "Clock ticks, workflow steps and the like. Their data is no part of the contract.",
		"headers": object{"type": "object", "properties": object{"ce-type": object{"type": "string", "pattern": `^baton\.log\.`}}},
	}

	components := definitions(schemaPrefix, types...)
	components["CloudEvent"] = cloudEvent
	return object{
		"asyncapi": "3.0.0",
		"info": object{
			"title": "Baton events", "version": "1",
			"description": "What Baton publishes on NATS. Webhooks and server-sent events carry the same structured events.",
		},
		"servers":  object{"local": object{"host": "127.0.0.1:4222", "protocol": "nats", "description": "The NATS server of baton up."}},
		"channels": channels, "operations": operations,
		"components": object{"messages": messages, "schemas": components, "parameters": object{
			"partition": object{"description": "0 to 15. All that concerns one call is in the same one."},
		}},
	}
}

var cloudEvent = object{
	"type":     "object",
	"required": []string{"specversion", "id", "source", "type", "subject", "time", "sequence", "datacontenttype", "data"},
	"properties": object{
		"specversion":     object{"const": "1.0"},
		"id":              text("The same for a repeat of the event."),
		"source":          object{"type": "string", "format": "uri-reference"},
		"type":            object{"type": "string"},
		"subject":         text("The id of the record in data."),
		"time":            object{"type": "string", "format": "date-time"},
		"sequence":        object{"type": "string", "pattern": "^[0-9]{10,}$", "description": "Counts a subject's events from 1, without gaps."},
		"calls":           text("Ids of the calls that a transfer or an action touched, separated by commas."),
		"datacontenttype": object{"const": "application/json"},
	},
}

func structured(eventType, summary, data string) object {
	return object{
		"name": eventType, "summary": summary, "contentType": "application/cloudevents+json",
		"payload": object{"allOf": []object{
			ref(schemaPrefix + "CloudEvent"),
			{"type": "object", "properties": object{"type": object{"const": eventType}, "data": ref(schemaPrefix + data)}},
		}},
	}
}

func binary(eventType, summary string) object {
	return object{
		"name": eventType, "summary": summary, "contentType": "message/sip",
		"payload": object{"type": "string", "format": "binary"},
		"headers": object{
			"type": "object", "description": "CloudEvents attributes in binary mode, percent-encoded.",
			"required": []string{"ce-specversion", "ce-id", "ce-source", "ce-type", "ce-time", "ce-datacontenttype"},
			"properties": object{
				"ce-specversion": object{"const": "1.0"}, "ce-type": object{"const": eventType}, "ce-datacontenttype": object{"const": "message/sip"},
				"ce-id":      text("Unique within the source."),
				"ce-source":  text("One run of one edge."),
				"ce-time":    object{"type": "string", "format": "date-time"},
				"ce-subject": text("The Call-ID, if the message has one."),
				"ce-flow":    text("Transport, local address, remote address and edge, separated by commas."),
				"ce-role":    text("Why the message has no bearing on call state, such as retransmission or malformed."),
			},
		},
	}
}
