package scenario

import (
	"encoding/json"
	"regexp"
	"strconv"
	"strings"
)

var pathSegment = regexp.MustCompile(`\[[^\]]*\]|[^.\[]+`)

// readJSON reads a path such as attempts.0.status or legs[party=sip:bob@example.com].holding.
// A filter, or a field of an array, gives several values, which are joined by commas.
func readJSON(document []byte, path string) reading {
	if path == "body" {
		return reading{text: string(document), present: len(document) > 0}
	}
	values, many := []json.RawMessage{document}, false
	for _, segment := range pathSegment.FindAllString(path, -1) {
		index, err := strconv.Atoi(segment)
		if !many && len(values) == 1 {
			values, many = spread(values[0])
		}
		switch {
		case err == nil && many:
			if index < 0 {
				index += len(values)
			}
			if index < 0 || index >= len(values) {
				return reading{}
			}
			values, many = values[index:index+1], false
		case segment[0] == '[':
			values = filter(values, strings.Trim(segment, "[]"))
		default:
			values = members(values, segment, many)
		}
	}
	present := len(values) > 0
	if !many && present {
		values, _ = spread(values[0])
	}
	texts := make([]string, len(values))
	for i, value := range values {
		if json.Unmarshal(value, &texts[i]) != nil {
			texts[i] = string(value)
		}
	}
	return reading{strings.Join(texts, ","), present, len(values)}
}

// spread returns the elements of an array, or else the value alone.
func spread(value json.RawMessage) ([]json.RawMessage, bool) {
	var elements []json.RawMessage
	if json.Unmarshal(value, &elements) == nil {
		return elements, true
	}
	return []json.RawMessage{value}, false
}

func filter(values []json.RawMessage, condition string) []json.RawMessage {
	path, want, _ := strings.Cut(condition, "=")
	var kept []json.RawMessage
	for _, value := range values {
		if readJSON(value, path).text == want {
			kept = append(kept, value)
		}
	}
	return kept
}

func members(objects []json.RawMessage, name string, flatten bool) []json.RawMessage {
	var found []json.RawMessage
	for _, object := range objects {
		var fields map[string]json.RawMessage
		if json.Unmarshal(object, &fields) != nil || fields[name] == nil || string(fields[name]) == "null" {
			continue
		}
		if elements, _ := spread(fields[name]); flatten {
			found = append(found, elements...)
		} else {
			found = append(found, fields[name])
		}
	}
	return found
}
