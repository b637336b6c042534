// One binary for the sandbox's control plane. Its first argument picks the role.
package main

import (
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"go.etcd.io/etcd/server/v3/etcdmain"
	"k8s.io/component-base/cli"
	kubectl "k8s.io/kubectl/pkg/cmd"
	kubectlutil "k8s.io/kubectl/pkg/cmd/util"
	apiserver "k8s.io/kubernetes/cmd/kube-apiserver/app"
	controllers "k8s.io/kubernetes/cmd/kube-controller-manager/app"
)

// loopbackRoutes resolves a Service through a file named NAMESPACE_NAME that holds a port.
// Any other Service fails, so the API server never dials a cluster IP.
type loopbackRoutes struct{ dir string }

func (r loopbackRoutes) ResolveEndpoint(namespace, name string, _ int32) (*url.URL, error) {
	text, err := os.ReadFile(filepath.Join(r.dir, filepath.Base(namespace+"_"+name)))
	if err != nil {
		return nil, fmt.Errorf("no process serves Service %s/%s in this sandbox", namespace, name)
	}
	port, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 16)
	if err != nil {
		return nil, fmt.Errorf("bad route for Service %s/%s: %w", namespace, name, err)
	}
	return &url.URL{Scheme: "https", Host: fmt.Sprintf("127.0.0.1:%d", port)}, nil
}

// The sandbox holds our standard input open, so even its SIGKILL leaves no server behind.
func exitWithParent() {
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(0)
	}()
}

func main() {
	if len(os.Args) < 2 {
		fmt.Fprintln(os.Stderr, "usage: control-plane etcd|apiserver|controllers|kubectl [ARG...]")
		os.Exit(2)
	}
	role := os.Args[1]
	os.Args = os.Args[1:]
	switch role {
	case "etcd":
		exitWithParent()
		etcdmain.Main(os.Args)
	case "apiserver":
		exitWithParent()
		apiserver.SetServiceResolverForTests(loopbackRoutes{os.Getenv("SANDBOX_ROUTES")})
		os.Exit(cli.Run(apiserver.NewAPIServerCommand()))
	case "controllers":
		exitWithParent()
		os.Exit(cli.Run(controllers.NewControllerManagerCommand()))
	case "kubectl":
		if err := cli.RunNoErrOutput(kubectl.NewDefaultKubectlCommand()); err != nil {
			kubectlutil.CheckErr(err)
		}
	default:
		fmt.Fprintf(os.Stderr, "unknown role %q\n", role)
		os.Exit(2)
	}
}
