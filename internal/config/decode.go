package config

import (
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Aliases can refer to themselves, or multiply a small file into a huge one.
const (
	maxValues     = 2_000_000
	maxMergeDepth = 8
)

// keyStart is the part of an unknown key that is safe to quote: in
// "password:x", which lacks its space, the whole text is the key.
var keyStart = regexp.MustCompile(`^[\w.-]{0,40}`)

// decoder fills a Config from YAML. The library's own stops short of what is
// wanted here: it quotes values in its errors and names Go types, not settings.
type decoder struct {
	*report
	lookup func(string) (string, bool)
	values int
}

func (d *decoder) fail(n *yaml.Node, setting, message string) {
	d.problems = append(d.problems, Problem{n.Line, setting, message})
}

func (d *decoder) unreadable(n *yaml.Node, setting, message string) {
	d.fail(n, setting, message)
	d.unread[setting] = true
}

// spend reports whether the file may hold one more value.
func (d *decoder) spend(n *yaml.Node) bool {
	if d.values++; d.values == maxValues {
		d.fail(n, "", "the file holds too many values")
	}
	return d.values < maxValues
}

func (d *decoder) decode(n *yaml.Node, v reflect.Value, setting string) {
	if n = resolve(n); !d.spend(n) || isNull(n) {
		return
	}
	switch {
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		d.decode(n, v.Elem(), setting)
	case v.Kind() == reflect.Slice:
		d.list(n, v, setting)
	case v.Kind() == reflect.Struct && v.Type() != prefixType:
		d.mapping(n, v, setting, 0)
	case n.Kind != yaml.ScalarNode:
		d.unreadable(n, setting, "must be a single value")
	case strings.HasPrefix(n.Tag, "!") && !strings.HasPrefix(n.Tag, "!!"):
		d.unreadable(n, setting, "a value that starts with ! needs quotes")
	default:
		text, err := expand(n.Value, d.lookup)
		if err == nil {
			err = setScalar(v, text, setting)
		}
		if err != nil {
			d.unreadable(n, setting, err.Error())
		}
	}
}

func (d *decoder) list(n *yaml.Node, v reflect.Value, setting string) {
	if n.Kind != yaml.SequenceNode {
		d.unreadable(n, setting, "must be a list, as in [a, b] or lines that start with -")
		return
	}
	v.Set(reflect.MakeSlice(v.Type(), len(n.Content), len(n.Content)))
	for i, item := range n.Content {
		at := index(setting, i)
		d.lines[at] = item.Line
		if isNull(resolve(item)) {
			d.unreadable(item, at, "is empty")
		}
		d.decode(item, v.Index(i), at)
	}
}

func (d *decoder) mapping(n *yaml.Node, v reflect.Value, setting string, depth int) {
	if n.Kind != yaml.MappingNode {
		d.unreadable(n, setting, "must hold settings, as in key: value")
		return
	}
	// Merged settings go first, so that the mapping's own replace them.
	for pair := range slices.Chunk(n.Content, 2) {
		if pair[0].ShortTag() == "!!merge" {
			d.merge(resolve(pair[1]), v, setting, depth+1)
		}
	}
	fields := fieldsOf(v)
	seen := map[string]int{}
	for pair := range slices.Chunk(n.Content, 2) {
		key, value := pair[0], pair[1]
		if !d.spend(key) || key.ShortTag() == "!!merge" {
			continue
		}
		field, known := fields[key.Value]
		at := strings.TrimPrefix(setting+"."+key.Value, ".")
		switch {
		case !known && n.Style&yaml.FlowStyle != 0 && isNull(value):
			// This may be the rest of a password with a comma in it.
			d.fail(key, setting, "an unknown key has no value: put a space after each colon, and quotes around a value with a comma")
		case !known:
			name := keyStart.FindString(key.Value)
			d.fail(key, setting, fmt.Sprintf("unknown key %q%s", name, suggest(name, slices.Sorted(maps.Keys(fields)))))
		case seen[key.Value] != 0:
			d.fail(key, at, fmt.Sprintf("is already set on line %d", seen[key.Value]))
		default:
			seen[key.Value], d.lines[at] = key.Line, key.Line
			d.decode(value, field, at)
		}
	}
}

// merge applies the value of a << key: one mapping, or several of which the first wins.
func (d *decoder) merge(n *yaml.Node, v reflect.Value, setting string, depth int) {
	if depth > maxMergeDepth {
		d.fail(n, setting, "<< is nested too deeply")
		d.values = maxValues
		return
	}
	sources := []*yaml.Node{n}
	if n.Kind == yaml.SequenceNode {
		sources = n.Content
	}
	for _, source := range slices.Backward(sources) {
		if d.spend(source) {
			d.mapping(resolve(source), v, setting, depth)
		}
	}
}

// fieldsOf returns a struct's fields by their YAML keys.
func fieldsOf(v reflect.Value) map[string]reflect.Value {
	fields := map[string]reflect.Value{}
	for field, value := range v.Fields() {
		switch key := field.Tag.Get("yaml"); key {
		case "", "-":
		case ",inline":
			maps.Copy(fields, fieldsOf(value))
		default:
			fields[key] = value
		}
	}
	return fields
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func index(setting string, i int) string { return fmt.Sprintf("%s[%d]", setting, i) }
