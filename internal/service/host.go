package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/baton-sip/baton/internal/config"
)

// Host starts what a process has only one of: the default logger, tracing,
// profiles, and reloading on SIGHUP and when the file changes.
func Host(program string, flags Flags, settings *config.Reloader, log *slog.Logger) (stop func(), err error) {
	slog.SetDefault(log)
	stopProfiles := func() {}
	if flags.Pprof != "" {
		if !flags.Insecure && !config.IsLoopback(flags.Pprof) {
			return nil, fmt.Errorf("--pprof: %s is off loopback and would ask for no credentials: give --insecure to allow that", flags.Pprof)
		}
		if stopProfiles, err = serve("--pprof", flags.Pprof, profiles(), log); err != nil {
			return nil, err
		}
	}
	stopTracing, err := startTracing(program, settings.Live.Get(), log)
	if err != nil {
		stopProfiles()
		return nil, err
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	ctx, cancel := context.WithCancel(context.Background())
	var watcher sync.WaitGroup
	watcher.Go(func() { settings.Watch(ctx, hangups, log) })
	return func() {
		cancel()
		watcher.Wait()
		stopTracing()
		stopProfiles()
	}, nil
}

func profiles() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	return mux
}

// probes answers for a process that has no API of its own.
func probes(group *Group) http.Handler {
	metrics := prometheus.NewRegistry()
	metrics.MustRegister(groupMetrics{group})
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(metrics, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		if err := group.Ready(r.Context()); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ready")
	})
	return mux
}

func serve(flag, address string, handler http.Handler, log *slog.Logger) (stop func(), err error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with %s", err, flag)
	}
	log.Info("serving HTTP", "flag", flag, "address", listener.Addr().String())
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("HTTP has stopped", "flag", flag, "error", err)
		}
	})
	return func() {
		_ = server.Close()
		serving.Wait()
	}, nil
}
