//go:build deploy

package deploy

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	policy "k8s.io/api/policy/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"
)

func selects(selector meta.LabelSelector, set map[string]string) bool {
	return len(selector.MatchLabels) > 0 && labels.SelectorFromSet(selector.MatchLabels).Matches(labels.Set(set))
}

func TestEveryPodIsGuardedReachedAndScraped(t *testing.T) {
	for _, exposure := range []string{"host-network", "load-balancer"} {
		t.Run(exposure, func(t *testing.T) {
			args := append(example(exposure), "-f", "testdata/options.yaml")
			command{}.run(t, append([]string{"helm", "lint", "--strict", chart, "--kube-version", "1.30.0"}, args...)...)
			r := render(t, chart, args...)
			workloads := r.workloads()
			for _, service := range services {
				w := workloads[service]
				checkPod(t, r, w)
				checkPorts(t, r, w)
				if stateful := service == "edge" || service == "dialogs"; stateful != (len(w.claims) == 1) {
					t.Errorf("%s claims %d volumes", w.name, len(w.claims))
				}
				if onHost := service == "edge" && exposure == "host-network"; onHost != w.pod.Spec.HostNetwork {
					t.Errorf("%s has hostNetwork: %t", w.name, !onHost)
				}
			}
			if balanced := balancer(r) != nil; balanced != (exposure == "load-balancer") {
				t.Errorf("there is a load balancer: %t", balanced)
			}
			if len(all[*monitoring.PrometheusRule](r)[0].Spec.Groups[0].Rules) == 0 {
				t.Error("there are no alerts")
			}
			if dashboard := all[*core.ConfigMap](r)[0].Data["baton.json"]; !json.Valid([]byte(dashboard)) {
				t.Errorf("the dashboard is %q", dashboard)
			}
		})
	}
}

func checkPod(t *testing.T, r release, w workload) {
	pod, c := w.pod.Spec, w.pod.Spec.Containers[0]
	var pause int64
	if c.Lifecycle != nil {
		pause = c.Lifecycle.PreStop.Sleep.Seconds
	}
	for what, has := range map[string]bool{
		"a read-only root":    *c.SecurityContext.ReadOnlyRootFilesystem,
		"a non-root user":     *pod.SecurityContext.RunAsNonRoot,
		"resources":           !c.Resources.Requests.Cpu().IsZero() && !c.Resources.Limits.Memory().IsZero(),
		"25 seconds to drain": *pod.TerminationGracePeriodSeconds-pause > 25,
		"spread": slices.ContainsFunc(pod.TopologySpreadConstraints, func(s core.TopologySpreadConstraint) bool {
			return selects(*s.LabelSelector, w.pod.Labels)
		}),
		"a disruption budget": slices.ContainsFunc(all[*policy.PodDisruptionBudget](r), func(b *policy.PodDisruptionBudget) bool {
			return selects(*b.Spec.Selector, w.pod.Labels)
		}),
	} {
		if !has {
			t.Errorf("%s lacks %s", w.name, what)
		}
	}
}

// checkPorts checks that each Service of a pod leads to a port that it has and that its policy opens, and that one is scraped.
func checkPorts(t *testing.T, r release, w workload) {
	open := map[string]bool{}
	for _, p := range all[*networking.NetworkPolicy](r) {
		for _, rule := range p.Spec.Ingress {
			for _, port := range rule.Ports {
				key := fmt.Sprint(port.Port.IntVal, *port.Protocol)
				open[key] = open[key] || selects(p.Spec.PodSelector, w.pod.Labels)
			}
		}
	}
	monitor, scrapes := all[*monitoring.ServiceMonitor](r)[0].Spec, 0
	for _, s := range all[*core.Service](r) {
		if !selects(meta.LabelSelector{MatchLabels: s.Spec.Selector}, w.pod.Labels) {
			continue
		}
		for _, port := range s.Spec.Ports {
			protocol := cmp.Or(port.Protocol, core.ProtocolTCP)
			if number := portOf(w.pod.Spec.Containers[0], port.TargetPort, protocol); !open[fmt.Sprint(number, protocol)] {
				t.Errorf("%s's port %s leads to no open port of %s", s.Name, port.Name, w.name)
			}
			if selects(monitor.Selector, s.Labels) && slices.ContainsFunc(monitor.Endpoints, func(e monitoring.Endpoint) bool { return e.Port == port.Name }) {
				scrapes++
			}
		}
	}
	if scrapes != 1 {
		t.Errorf("%s is scraped %d times", w.name, scrapes)
	}
}

// portOf returns the number of a container's port, or 0.
func portOf(c core.Container, port intstr.IntOrString, protocol core.Protocol) int32 {
	for _, p := range c.Ports {
		if p.Protocol == protocol && (p.Name == port.StrVal || p.ContainerPort == port.IntVal) {
			return p.ContainerPort
		}
	}
	return 0
}

func balancer(r release) *core.Service {
	for _, s := range all[*core.Service](r) {
		if s.Spec.Type == core.ServiceTypeLoadBalancer {
			return s
		}
	}
	return nil
}

func TestEgressFollowsTheConfiguredAddresses(t *testing.T) {
	r := render(t, chart, example("host-network", `config.nats.url=tls://u:99@a:4443\,b`, "config.temporal.address=t:7000",
		"config.telemetry.otlp=https://collector/v1/traces")...)
	policies := all[*networking.NetworkPolicy](r)
	transfers := policies[slices.IndexFunc(policies, func(p *networking.NetworkPolicy) bool { return p.Name == "baton-transfers" })]
	var ports []int32
	for _, port := range transfers.Spec.Egress[0].Ports {
		ports = append(ports, port.Port.IntVal)
	}
	if want := []int32{53, 53, 4222, 4443, 7000, 443}; !slices.Equal(ports, want) {
		t.Errorf("transfers may reach %v, want %v", ports, want)
	}
}

func TestPodsRestartOnlyForWhatTheyCannotReload(t *testing.T) {
	checksum := func(set ...string) string {
		return render(t, chart, example("host-network", set...)...).workloads()["edge"].pod.Annotations["checksum/config"]
	}
	before := checksum()
	for set, restarts := range map[string]bool{
		"config.transfers.ring=20s":        false,
		"config.journal.stall=50ms":        true,
		"config.transfers.ring=${RINGING}": true,
	} {
		if changed := checksum(set) != before; changed != restarts {
			t.Errorf("%s restarts the pods: %t", set, changed)
		}
	}
}

func TestUnsafeOrIncompleteValuesAreRefused(t *testing.T) {
	for _, c := range []struct {
		args []string
		want []string
	}{
		{nil, []string{
			"config.domains is required", "config.nats.url is required", "config.temporal.address is required", "edge.exposure is required",
			"config.users", "config.http.tokens", "api.tls.secretName", "config.nats needs",
		}},
		{example("load-balancer", "edge.advertise=", "edge.tls.secretName="), []string{"edge.advertise is required", "edge.tls.secretName is required"}},
		{example("load-balancer", "edge.advertise=0.0.0.0"), []string{"an address that peers can reach"}},
		{example("load-balancer", "edge.advertise=sip.example.com:5060"), []string{"each listener adds its port"}},
		{example("host-network", "config.users[0].md5=", "config.users[1].md5=", "config.users[2].md5="), []string{"anyone could place calls"}},
		{example("host-network", "secrets.env=null"), []string{"secrets.env must name a Secret", "${NATS_TOKEN}"}},
		{example("host-network", "edge.metricsPort=5060"), []string{"TCP port 5060 twice"}},
		{example("host-network", "config.journal.spool_bytes=4GiB"), []string{"edge.volume.size must be more"}},
		{example("host-network", "config.listeners[0].transport=udp", "config.http.address=:80"), []string{"use edge.listeners", "use api.service"}},
		{example("host-network", "edge.exposure=nodePort"), []string{"/edge/exposure"}},
		{example("host-network", "edge.replica=3"), []string{"replica"}},
		{example("load-balancer", "edge.listeners[2].port=443"), []string{"/edge/listeners/2/port"}},
	} {
		_, err := template(chart, c.args...)
		_, said, _ := strings.Cut(fmt.Sprint(err), "\n") // the first line repeats the command
		for _, want := range c.want {
			if !strings.Contains(said, want) {
				t.Errorf("want a refusal with %q, got: %v", want, err)
			}
		}
	}
}

func TestInsecureNeedsNoCredentials(t *testing.T) {
	r := render(t, chart, "--set", "insecure=true,edge.exposure=hostNetwork,dialogs.volume.enabled=false",
		"--set", "config.domains={example.com},config.nats.url=nats:4222,config.temporal.address=temporal:7233")
	for _, w := range r.workloads() {
		if c := w.pod.Spec.Containers[0]; !slices.Contains(c.Args, "--insecure") || c.ReadinessProbe.HTTPGet.Scheme != core.URISchemeHTTP {
			t.Errorf("%s has the arguments %q, and is probed by %s", w.name, c.Args, c.ReadinessProbe.HTTPGet.Scheme)
		}
	}
	if dialogs := r.workloads()["dialogs"]; len(dialogs.claims) != 0 || dialogs.pod.Spec.Volumes[0].EmptyDir == nil {
		t.Errorf("dialogs has the volumes %v and %v", dialogs.claims, dialogs.pod.Spec.Volumes)
	}
}
