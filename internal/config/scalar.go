package config

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	durationType = reflect.TypeFor[time.Duration]()
	prefixType   = reflect.TypeFor[netip.Prefix]()
	variable     = regexp.MustCompile(`\$\$\{|\$\{[A-Za-z_]\w*\}`)
)

// expand replaces each ${NAME}, and $${ by ${. It works on parsed values, so a
// variable's content is never read as YAML.
func expand(text string, lookup func(string) (string, bool)) (string, error) {
	var err error
	text = variable.ReplaceAllStringFunc(text, func(match string) string {
		if match == "$${" {
			return "${"
		}
		name := match[2 : len(match)-1]
		value, ok := lookup(name)
		if !ok {
			err = fmt.Errorf("the environment variable %s is not set", name)
		}
		return value
	})
	return text, err
}

// setScalar reads text as the setting's type, whatever type YAML would guess:
// +44 and 007 stay text, and a quoted "${PORT}" can be a number.
func setScalar(v reflect.Value, text, setting string) error {
	switch {
	case v.Type() == durationType:
		d, err := time.ParseDuration(text)
		if n, ok := scaled(text, "d", int64(24*time.Hour)); ok {
			d, err = time.Duration(n), nil
		}
		if err != nil {
			return errors.New("must be a duration with its unit, such as 500ms, 30s, 5m, 12h or 7d")
		}
		v.SetInt(int64(d))
	case v.Type() == prefixType:
		prefix, err := netip.ParsePrefix(text)
		if err != nil {
			return errors.New("must be an address range, such as 10.0.0.0/8")
		}
		v.Set(reflect.ValueOf(prefix))
	case v.Kind() == reflect.String:
		v.SetString(text)
	case v.Kind() == reflect.Bool:
		switch strings.ToLower(text) {
		case "true", "yes", "on":
			v.SetBool(true)
		case "false", "no", "off":
			v.SetBool(false)
		default:
			return errors.New("must be true or false")
		}
	case v.CanInt() && strings.HasSuffix(setting, "_bytes"):
		for unit, size := range map[string]int64{"": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30, "TiB": 1 << 40} {
			if n, ok := scaled(text, unit, size); ok && !v.OverflowInt(n) {
				v.SetInt(n)
				return nil
			}
		}
		return errors.New("must be a size, such as 65536, 64KiB, 512MiB or 4GiB")
	case v.CanInt():
		n, err := strconv.ParseInt(text, 10, v.Type().Bits())
		if err != nil {
			return errors.New("must be a whole number")
		}
		v.SetInt(n)
	default:
		return fmt.Errorf("a %s cannot be set from a file", v.Type())
	}
	return nil
}

// scaled reads a whole number that is followed by the unit.
func scaled(text, unit string, size int64) (int64, bool) {
	digits, ok := strings.CutSuffix(text, unit)
	n, err := strconv.ParseInt(strings.TrimSpace(digits), 10, 64)
	return n * size, ok && err == nil && n >= 0 && n <= math.MaxInt64/size
}
