//go:build deploy

package deploy

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestImagesHoldOneProgramAndTheRootCertificates(t *testing.T) {
	for _, service := range services {
		image := "baton-" + service + ":" + imageTag(t)
		if user := docker(t, "inspect", "--format", "{{.Config.User}}", image); user != "65532:65532" {
			t.Errorf("%s runs as %q", image, user)
		}
		if version := docker(t, "run", "--rm", "--read-only", "--network=none", image, "--version"); !strings.HasPrefix(version, "baton-"+service+" ") {
			t.Errorf("%s says that it is %q", image, version)
		}
	}
	id, file := docker(t, "create", "baton-notifier:"+imageTag(t)), filepath.Join(t.TempDir(), "roots")
	defer docker(t, "rm", id)
	docker(t, "cp", id+":/etc/ssl/certs/ca-certificates.crt", file)
	roots, err := os.ReadFile(file)
	check(t, err)
	if !x509.NewCertPool().AppendCertsFromPEM(roots) {
		t.Error("the image trusts no certificate authority")
	}
}

func TestACopyFromAnArchiveRunsTheDemo(t *testing.T) {
	dist := command{dir: t.TempDir()}
	inCheckout.run(t, "make", "dist", "DIST="+dist.dir)
	if checked := dist.run(t, "sha256sum", "--check", "SHA256SUMS"); strings.Count(checked, ": OK") != 2 {
		t.Errorf("want the checksums of an archive and the chart, got:\n%s", checked)
	}
	dist.run(t, "tar", "-xzf", only(t, dist.dir+"/*.tar.gz"))
	programs := filepath.Dir(only(t, dist.dir+"/*/baton"))
	checkPrograms(t, programs)

	version := strings.TrimPrefix(dist.run(t, programs+"/baton", "version"), "baton ")
	edge := render(t, only(t, dist.dir+"/*.tgz"), example("host-network", "monitoring.alerts.enabled=true")...).workloads()["edge"]
	if image := edge.pod.Spec.Containers[0].Image; image != "baton-edge:"+version {
		t.Errorf("the chart of version %s runs %s", version, image)
	}
}

// The clone has what is committed, which may not be what the checkout holds.
func TestACopyInstalledFromACloneRunsTheDemo(t *testing.T) {
	checkout, err := filepath.Abs(root)
	check(t, err)
	clone, prefix := inCheckout, filepath.Join(t.TempDir(), "with space")
	clone.dir = t.TempDir()
	clone.run(t, "git", "clone", "--quiet", "file://"+checkout, ".")
	clone.run(t, "make", "install", "PREFIX="+prefix)
	check(t, os.RemoveAll(clone.dir))
	checkPrograms(t, filepath.Join(prefix, "bin"))
}

func checkPrograms(t *testing.T, dir string) {
	elsewhere := command{dir: t.TempDir()}
	for _, service := range services {
		elsewhere.run(t, filepath.Join(dir, "baton-"+service), "--version")
	}
	if output := elsewhere.run(t, filepath.Join(dir, "baton"), "demo"); !strings.Contains(output, "succeeded") {
		t.Errorf("the demo shows no transfer that succeeded:\n%s", output)
	}
}

func only(t *testing.T, pattern string) string {
	t.Helper()
	matches, err := filepath.Glob(pattern)
	if err != nil || len(matches) != 1 {
		t.Fatalf("want one %s, got %q (%v)", pattern, matches, err)
	}
	return matches[0]
}
