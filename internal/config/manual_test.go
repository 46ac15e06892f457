package config_test

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/baton-sip/baton/internal/config"
)

func TestTheManualNamesEverySettingAndItsExampleLoads(t *testing.T) {
	content, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	manual := string(content)
	var walk func(reflect.Type)
	walk = func(of reflect.Type) {
		if of.Kind() == reflect.Slice {
			of = of.Elem()
		}
		if of.Kind() != reflect.Struct {
			return
		}
		for field := range of.Fields() {
			if key := field.Tag.Get("yaml"); key != "" && key != "-" {
				if key != ",inline" && !strings.Contains(manual, "`"+key+"`") {
					t.Errorf("docs/configuration.md lacks `%s` of %s", key, of.Name())
				}
				walk(field.Type)
			}
		}
	}
	walk(reflect.TypeFor[config.Config]())

	_, example, _ := strings.Cut(manual, "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	t.Setenv("ALICE_MD5", md5Hash)
	if c := parse(t, config.Source{ServesSIP: true}, []byte(example)); c.User("alice") == nil {
		t.Error("the example has no alice")
	}
}
