//go:build deploy

package deploy

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	core "k8s.io/api/core/v1"
)

// kubelet runs pods as containers on a Docker network of its own. Each container
// stands for a node with one pod, so its address is both the pod's and the node's.
type kubelet struct {
	t       *testing.T
	network string
	// gateway is this machine's address on the network, and last the latest that a container was given.
	gateway, last netip.Addr
	secrets       map[string]map[string][]byte
	containers    []string
}

// pod is a running container.
type pod struct {
	id   string
	ip   netip.Addr
	spec core.PodSpec
}

func newKubelet(t *testing.T) *kubelet {
	k := &kubelet{t: t, network: unique(), secrets: map[string]map[string][]byte{}}
	// A pod is told its address before it starts, and Docker fixes addresses only in a subnet that it was given.
	docker(t, "network", "create", k.network)
	subnet := docker(t, "network", "inspect", "--format", "{{(index .IPAM.Config 0).Subnet}}", k.network)
	docker(t, "network", "rm", k.network)
	docker(t, "network", "create", "--subnet", subnet, k.network)
	k.gateway = netip.MustParsePrefix(subnet).Addr().Next()
	k.last = k.gateway
	t.Cleanup(func() {
		if t.Failed() {
			logContainers(t, k.containers)
		}
		if len(k.containers) > 0 {
			docker(t, append([]string{"rm", "--force", "--volumes"}, k.containers...)...)
		}
		docker(t, "network", "rm", k.network)
	})
	return k
}

func logContainers(t *testing.T, containers []string) {
	for _, id := range containers {
		output, _ := exec.Command("docker", "logs", "--tail", "30", id).CombinedOutput()
		t.Logf("%s:\n%s", docker(t, "inspect", "--format", "{{.Name}} {{.State.Status}}", id), output)
	}
}

// run starts a container at the next address. args are Docker's options, the image and its arguments.
func (k *kubelet) run(name string, args ...string) string {
	k.last = k.last.Next()
	id := docker(k.t, append([]string{
		"create", "--name", k.network + "-" + name, "--network", k.network, "--network-alias", name, "--ip", k.last.String(),
	}, args...)...)
	k.containers = append(k.containers, id)
	docker(k.t, "start", id)
	return id
}

// start runs one replica with nothing but what its template says.
func (k *kubelet) start(w workload, replica int) pod {
	name, ip := fmt.Sprint(w.name, "-", replica), k.last.Next()
	c, security := w.pod.Spec.Containers[0], w.pod.Spec.SecurityContext
	args := []string{
		fmt.Sprintf("--user=%d:%d", *security.RunAsUser, *security.RunAsGroup),
		fmt.Sprintf("--read-only=%t", *c.SecurityContext.ReadOnlyRootFilesystem),
		fmt.Sprintf("--security-opt=no-new-privileges=%t", !*c.SecurityContext.AllowPrivilegeEscalation),
		fmt.Sprintf("--memory=%d", c.Resources.Limits.Memory().Value()),
		fmt.Sprintf("--stop-timeout=%d", *w.pod.Spec.TerminationGracePeriodSeconds),
		"--sysctl=net.ipv4.ip_unprivileged_port_start=1024",
	}
	for _, capability := range c.SecurityContext.Capabilities.Drop {
		args = append(args, "--cap-drop="+string(capability))
	}
	var references []string
	for variable, value := range k.environment(c, map[string]string{"metadata.name": name, "status.podIP": ip.String(), "status.hostIP": ip.String()}) {
		args = append(args, "--env="+variable+"="+value)
		references = append(references, "$("+variable+")", value)
	}
	for _, mount := range c.VolumeMounts {
		args = append(args, fmt.Sprintf("--mount=%s,target=%s,readonly=%t", k.volume(w, mount.Name), mount.MountPath, mount.ReadOnly))
	}
	args = append(args, c.Image)
	for _, arg := range c.Args {
		args = append(args, strings.NewReplacer(references...).Replace(arg))
	}
	return pod{k.run(name, args...), ip, w.pod.Spec}
}

func (k *kubelet) environment(c core.Container, fields map[string]string) map[string]string {
	env := map[string]string{}
	for _, source := range c.EnvFrom {
		for name, value := range k.secret(source.SecretRef.Name) {
			env[name] = string(value)
		}
	}
	for _, v := range c.Env {
		switch from := v.ValueFrom; {
		case from == nil:
			env[v.Name] = v.Value
		case from.FieldRef != nil && fields[from.FieldRef.FieldPath] != "":
			env[v.Name] = fields[from.FieldRef.FieldPath]
		case from.ResourceFieldRef != nil && from.ResourceFieldRef.Resource == "limits.memory":
			env[v.Name] = fmt.Sprint(c.Resources.Limits.Memory().Value())
		default:
			k.t.Fatalf("cannot find the value of %v", v)
		}
	}
	return env
}

// volume returns the type and source of a mount. A Secret's files are readable by all, since the test cannot give them to fsGroup.
func (k *kubelet) volume(w workload, name string) string {
	i := slices.IndexFunc(w.pod.Spec.Volumes, func(v core.Volume) bool { return v.Name == name })
	claimed := slices.ContainsFunc(w.claims, func(c core.PersistentVolumeClaim) bool { return c.Name == name })
	switch {
	case claimed == (i >= 0):
		k.t.Fatalf("%s must have exactly one volume named %s", w.name, name)
	case claimed || w.pod.Spec.Volumes[i].EmptyDir != nil:
		return "type=volume"
	}
	dir := k.t.TempDir()
	check(k.t, os.Chmod(dir, 0o755))
	for file, content := range k.secret(w.pod.Spec.Volumes[i].Secret.SecretName) {
		check(k.t, os.WriteFile(filepath.Join(dir, file), content, 0o600))
		check(k.t, os.Chmod(filepath.Join(dir, file), 0o644))
	}
	return "type=bind,source=" + dir
}

func (k *kubelet) secret(name string) map[string][]byte {
	data, ok := k.secrets[name]
	if !ok {
		k.t.Fatalf("there is no Secret named %s", name)
	}
	return data
}

// url returns where one of the pod's probes leads, without its path.
func (p pod) url(probe *core.Probe) string {
	port := portOf(p.spec.Containers[0], probe.HTTPGet.Port, core.ProtocolTCP)
	return fmt.Sprintf("%s://%s:%d", strings.ToLower(string(probe.HTTPGet.Scheme)), p.ip, port)
}
