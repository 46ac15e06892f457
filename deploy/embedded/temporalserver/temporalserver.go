// Package temporalserver runs a Temporal server on SQLite inside the calling
// process. It is the only package that links the server, which is slow to build.
package temporalserver

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/server/common/cluster"
	"go.temporal.io/server/common/config"
	"go.temporal.io/server/common/dynamicconfig"
	"go.temporal.io/server/common/membership/static"
	"go.temporal.io/server/common/metrics"
	"go.temporal.io/server/common/primitives"
	"go.temporal.io/server/temporal"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/baton-sip/baton/internal/ports"
)

// clusterName is stored in the database, and so cannot change.
const clusterName = "active"

// Options say where the server listens and keeps its database.
type Options struct {
	// Address is host:port. Port 0 takes a free one.
	Address string
	Dir     string
	// Namespace is created if it is missing. It defaults to "default".
	Namespace string
	Log       *slog.Logger
}

// Server is a running Temporal server.
type Server struct {
	// Address is where it listens.
	Address  string
	temporal temporal.Server
	log      *logger
}

// Start returns once the server answers for its namespace.
func Start(ctx context.Context, o Options) (*Server, error) {
	o.Namespace = cmp.Or(o.Namespace, "default")
	s, err := start(ctx, o)
	if err != nil {
		return nil, fmt.Errorf("temporal server: %w", err)
	}
	return s, nil
}

func start(ctx context.Context, o Options) (*Server, error) {
	// The server ends the process on a busy port, so that is tried first.
	address, err := ports.Claim(o.Address, "tcp")
	if err != nil {
		return nil, err
	}
	database, err := openDatabase(o.Dir, o.Namespace)
	if err != nil {
		return nil, err
	}
	settings := serverConfig(database, ports.Dialable(address))
	// A fixed list of hosts replaces gossip, which after a crash would wait for the dead members.
	hosts := map[primitives.ServiceName]static.Hosts{}
	for _, name := range temporal.DefaultServices {
		listen := address
		if name != string(primitives.FrontendService) {
			if listen, err = ports.Claim(ports.AnyLoopback, "tcp"); err != nil {
				return nil, err
			}
		}
		if settings.Services[name], err = serviceAt(listen); err != nil {
			return nil, err
		}
		hosts[primitives.ServiceName(name)] = static.SingleLocalHost(ports.Dialable(listen))
	}
	s := &Server{Address: address, log: &logger{log: o.Log, started: time.Now()}}
	s.temporal, err = temporal.NewServer(
		temporal.WithConfig(settings),
		// The worker service runs schedules, batches and scanners, of which Baton uses none.
		temporal.ForServices([]string{
			string(primitives.FrontendService), string(primitives.HistoryService), string(primitives.MatchingService),
		}),
		temporal.WithStaticHosts(hosts),
		temporal.WithLogger(s.log),
		temporal.WithCustomMetricsHandler(metrics.NoopMetricsHandler),
		temporal.WithDynamicConfigClient(dynamicconfig.StaticClient{
			dynamicconfig.EnableEagerWorkflowStart.Key():            true,
			dynamicconfig.MatchingNumTaskqueueReadPartitions.Key():  1,
			dynamicconfig.MatchingNumTaskqueueWritePartitions.Key(): 1,
			dynamicconfig.EnableParentClosePolicyWorker.Key():       false,
			dynamicconfig.FrontendEnableSchedules.Key():             false,
			dynamicconfig.FrontendEnableBatcher.Key():               false,
			// The defaults suit a cluster: the caches would grow with every finished transfer, to gigabytes.
			dynamicconfig.HistoryCacheHostLevelMaxSize.Key(): 512,
			dynamicconfig.XDCCacheMaxSizeBytes.Key():         1 << 20,
			// Each of these can pin an entry of the first cache, and all wait for one database.
			dynamicconfig.TimerProcessorSchedulerWorkerCount.Key():      64,
			dynamicconfig.TransferProcessorSchedulerWorkerCount.Key():   64,
			dynamicconfig.VisibilityProcessorSchedulerWorkerCount.Key(): 64,
		}),
	)
	if err != nil {
		return nil, err
	}
	if err := s.temporal.Start(); err != nil {
		return nil, err
	}
	if err := awaitNamespace(ctx, ports.Dialable(address), o.Namespace); err != nil {
		s.Stop()
		return nil, err
	}
	return s, nil
}

// Stop ends the server.
func (s *Server) Stop() {
	s.log.stopping.Store(true)
	if err := s.temporal.Stop(); err != nil {
		s.log.log.Warn("Temporal did not stop cleanly", "error", err)
	}
}

func serverConfig(database *config.SQL, frontend string) *config.Config {
	return &config.Config{
		Persistence: config.Persistence{
			DefaultStore: "sqlite", VisibilityStore: "sqlite", NumHistoryShards: 1,
			DataStores: map[string]config.DataStore{"sqlite": {SQL: database}},
		},
		ClusterMetadata: &cluster.Config{
			FailoverVersionIncrement: 10, MasterClusterName: clusterName, CurrentClusterName: clusterName,
			ClusterInformation: map[string]cluster.ClusterInformation{
				clusterName: {Enabled: true, InitialFailoverVersion: 1, RPCAddress: frontend},
			},
		},
		DCRedirectionPolicy: config.DCRedirectionPolicy{Policy: "noop"},
		PublicClient:        config.PublicClient{HostPort: frontend},
		Services:            map[string]config.Service{},
	}
}

func serviceAt(address string) (config.Service, error) {
	tcp, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return config.Service{}, err
	}
	ip := cmp.Or(tcp.AddrPort().Addr().Unmap(), netip.IPv4Unspecified())
	return config.Service{RPC: config.RPC{BindOnIP: ip.String(), GRPCPort: tcp.Port}}, nil
}

func awaitNamespace(ctx context.Context, address, namespace string) error {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	_, err = workflowservice.NewWorkflowServiceClient(conn).DescribeNamespace(ctx,
		&workflowservice.DescribeNamespaceRequest{Namespace: namespace}, grpc.WaitForReady(true))
	return err
}
