package config

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strconv"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
)

var (
	// The YAML parser gives the line only as part of its text.
	syntaxError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`)
	// It quotes an unknown anchor, which may be a password that starts with *.
	quotedPart = regexp.MustCompile(` '.{2,}'`)
)

// parseDocument returns the root of the file's one YAML document, or nil if there is none.
func parseDocument(data []byte) (*yaml.Node, *Problem) {
	text := toUTF8(data)
	line := 0
	for content := range bytes.Lines(text) {
		if line++; !utf8.Valid(content) {
			return nil, &Problem{Line: line, Message: "this is not UTF-8 or UTF-16 text: save the file as UTF-8"}
		}
		indent := content[:len(content)-len(bytes.TrimLeft(content, " \t\u00a0"))]
		if rest := bytes.TrimSpace(content); len(rest) > 0 && rest[0] != '#' && bytes.ContainsAny(indent, "\t\u00a0") {
			return nil, &Problem{Line: line, Message: "this line is indented with a tab or a no-break space: use plain spaces"}
		} else if bytes.HasPrefix(content, []byte("```")) {
			return nil, &Problem{Line: line, Message: "this is a Markdown fence, and no YAML: remove the line"}
		}
	}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	var root *yaml.Node
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			parts := syntaxError.FindStringSubmatch(err.Error())
			line, _ := strconv.Atoi(parts[1])
			return nil, &Problem{Line: line, Message: "bad YAML: " + quotedPart.ReplaceAllString(parts[2], "")}
		}
		if len(document.Content) == 0 || isNull(document.Content[0]) {
			continue
		}
		if root != nil {
			return nil, &Problem{Line: document.Line, Message: "a second YAML document starts here: remove the ---"}
		}
		root = document.Content[0]
	}
}

// toUTF8 undoes what editors add: UTF-16, a byte-order mark and CRLF.
func toUTF8(data []byte) []byte {
	if len(data) >= 2 {
		// Without a mark, the zero byte of the first character tells the order.
		little := (data[0] == 0xff && data[1] == 0xfe) || (data[0] != 0 && data[1] == 0)
		big := (data[0] == 0xfe && data[1] == 0xff) || (data[0] == 0 && data[1] != 0)
		if little || big {
			order := unicode.BigEndian
			if little {
				order = unicode.LittleEndian
			}
			if decoded, err := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(data); err == nil {
				data = decoded
			}
		}
	}
	return bytes.ReplaceAll(bytes.TrimPrefix(data, []byte("\ufeff")), []byte("\r\n"), []byte("\n"))
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }
