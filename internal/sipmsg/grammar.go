package sipmsg

import "strings"

var tokenChars = func() (set [256]bool) {
	for _, c := range "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-.!%*_+`'~" {
		set[c] = true
	}
	return set
}()

// IsToken reports whether s is a token (RFC 3261 section 25.1).
func IsToken[T string | []byte](s T) bool {
	for i := range len(s) {
		if !tokenChars[s[i]] {
			return false
		}
	}
	return len(s) > 0
}

// indexUnquoted finds sep outside quoted strings and angle brackets, or returns -1.
func indexUnquoted(s string, sep byte) int {
	first := strings.IndexByte(s, sep)
	if first <= 0 || (strings.IndexByte(s[:first], '<') < 0 && strings.IndexByte(s[:first], '"') < 0) {
		return first
	}
	depth := 0
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case c == sep && depth == 0:
			return i
		case c == '"' && depth == 0:
			for i++; i < len(s) && s[i] != '"'; i++ {
				if s[i] == '\\' {
					i++
				}
			}
		case c == '<':
			depth++
		case c == '>' && depth > 0:
			depth--
		}
	}
	return -1
}

// cutUnquoted splits s at the first unquoted sep, and trims both parts.
func cutUnquoted(s string, sep byte) (before, after string) {
	i := indexUnquoted(s, sep)
	if i < 0 {
		return strings.TrimSpace(s), ""
	}
	return strings.TrimSpace(s[:i]), strings.TrimSpace(s[i+1:])
}

func appendSplit(values []string, s string, sep byte) []string {
	for s != "" {
		var value string
		if value, s = cutUnquoted(s, sep); value != "" {
			values = append(values, value)
		}
	}
	return values
}

// SplitList returns the values of a comma-separated list.
func SplitList(s string) []string { return appendSplit(nil, s, ',') }

// Params is a run of parameters without its first semicolon, as in "tag=1;lr".
// Names match in any case.
type Params string

func cutParams(s string) (string, Params) {
	head, params := cutUnquoted(s, ';')
	return head, Params(params)
}

// All yields each parameter's name, and its value without quotes.
func (p Params) All(yield func(name, value string) bool) {
	for rest := string(p); rest != ""; {
		var param string
		param, rest = cutUnquoted(rest, ';')
		name, value, _ := strings.Cut(param, "=")
		if param != "" && !yield(strings.TrimSpace(name), Unquote(strings.TrimSpace(value))) {
			return
		}
	}
}

// Lookup returns a parameter's value without quotes, and whether it is present.
func (p Params) Lookup(name string) (string, bool) {
	for own, value := range p.All {
		if strings.EqualFold(own, name) {
			return value, true
		}
	}
	return "", false
}

// Get returns a parameter's value without quotes, or "".
func (p Params) Get(name string) string {
	value, _ := p.Lookup(name)
	return value
}

// Has reports whether a parameter is present.
func (p Params) Has(name string) bool {
	_, ok := p.Lookup(name)
	return ok
}

// Without returns p less the named parameters.
func (p Params) Without(names ...string) Params {
	var kept []string
params:
	for _, param := range appendSplit(nil, string(p), ';') {
		own, _, _ := strings.Cut(param, "=")
		for _, name := range names {
			if strings.EqualFold(strings.TrimSpace(own), name) {
				continue params
			}
		}
		kept = append(kept, param)
	}
	return Params(strings.Join(kept, ";"))
}

// With returns p with a parameter set. The value is written as given, and an empty one makes a flag.
func (p Params) With(name, value string) Params {
	if p.Has(name) {
		p = p.Without(name)
	}
	if value != "" {
		name += "=" + value
	}
	if p == "" {
		return Params(name)
	}
	return p + ";" + Params(name)
}

// Suffix returns the parameters with their first semicolon, or "" if there are none.
func (p Params) Suffix() string {
	if p == "" {
		return ""
	}
	return ";" + string(p)
}

var quoting = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\r", " ", "\n", " ")

// Quote returns s as a quoted string.
func Quote(s string) string { return `"` + quoting.Replace(s) + `"` }

// Unquote returns the text of a quoted string, and any other s unchanged.
func Unquote(s string) string {
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' {
		return s
	}
	s = s[1 : len(s)-1]
	if !strings.Contains(s, `\`) {
		return s
	}
	var b strings.Builder
	for i := 0; i < len(s); i++ {
		if s[i] == '\\' && i+1 < len(s) {
			i++
		}
		b.WriteByte(s[i])
	}
	return b.String()
}
