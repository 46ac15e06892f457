// Package deploy tests the images, the Helm chart, the Compose cluster and the
// release. Its tests have the build tag deploy, and need Docker and Helm.
//
// It is a module outside the workspace, so that the Kubernetes API types move
// none of the versions that Baton is built with. Run it with `make test-deploy`.
package deploy
