//go:build deploy

package deploy

import (
	"bufio"
	"errors"
	"io"
	"strings"
	"testing"

	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	policy "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer/json"
	"k8s.io/apimachinery/pkg/util/yaml"
)

const (
	chart    = root + "/deploy/helm/baton"
	examples = root + "/deploy/helm/examples/"
)

// example returns Helm's arguments for one of the examples of exposure, with more values set.
func example(exposure string, set ...string) []string {
	args := []string{"-f", examples + "baton.yaml", "-f", examples + exposure + ".yaml"}
	for _, value := range set {
		args = append(args, "--set", value)
	}
	return args
}

func template(chart string, args ...string) (string, error) {
	return command{}.try(append([]string{"helm", "template", "baton", chart, "--namespace", "voice", "--kube-version", "1.30.0"}, args...)...)
}

// release is what the chart renders.
type release []runtime.Object

// render fails on a kind or field that Kubernetes or the Prometheus Operator does not have, and on a repeated key.
func render(t *testing.T, chart string, args ...string) (r release) {
	t.Helper()
	text, err := template(chart, args...)
	check(t, err)
	scheme := runtime.NewScheme()
	check(t, errors.Join(core.AddToScheme(scheme), apps.AddToScheme(scheme), policy.AddToScheme(scheme),
		networking.AddToScheme(scheme), monitoring.AddToScheme(scheme)))
	strict := json.NewSerializerWithOptions(json.DefaultMetaFactory, scheme, scheme, json.SerializerOptions{Yaml: true, Strict: true})
	documents := yaml.NewYAMLReader(bufio.NewReader(strings.NewReader(text + "\n")))
	for {
		document, err := documents.Read()
		if errors.Is(err, io.EOF) {
			return r
		}
		check(t, err)
		object, _, err := strict.Decode(document, nil, nil)
		if err != nil {
			t.Fatalf("%v in\n%s", err, document)
		}
		r = append(r, object)
	}
}

func all[T runtime.Object](r release) (found []T) {
	for _, object := range r {
		if typed, ok := object.(T); ok {
			found = append(found, typed)
		}
	}
	return found
}

// workload is a Deployment or a StatefulSet.
type workload struct {
	name     string
	replicas int
	pod      core.PodTemplateSpec
	claims   []core.PersistentVolumeClaim
}

// workloads returns them by the name of their service.
func (r release) workloads() map[string]workload {
	found := map[string]workload{}
	for _, d := range all[*apps.Deployment](r) {
		found[d.Spec.Template.Spec.Containers[0].Name] = workload{d.Name, int(*d.Spec.Replicas), d.Spec.Template, nil}
	}
	for _, s := range all[*apps.StatefulSet](r) {
		found[s.Spec.Template.Spec.Containers[0].Name] = workload{s.Name, int(*s.Spec.Replicas), s.Spec.Template, s.Spec.VolumeClaimTemplates}
	}
	return found
}
