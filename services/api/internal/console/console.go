// Package console serves the web console: one page and its scripts, as they are
// written. They hold no data and need no token; all that they show comes from /v1.
package console

import (
	"embed"
	"io/fs"
	"net/http"

	"github.com/baton-sip/baton/services/api/internal/problem"
)

//go:embed assets
var files embed.FS

// Register adds the console's pages and assets.
func Register(mux *http.ServeMux) {
	for _, page := range []string{"/{$}", "/calls/{id}", "/transfers/{id}"} {
		mux.HandleFunc("GET "+page, func(w http.ResponseWriter, r *http.Request) { serve(w, r, "page.html") })
	}
	mux.HandleFunc("GET /assets/{name}", func(w http.ResponseWriter, r *http.Request) { serve(w, r, r.PathValue("name")) })
}

func serve(w http.ResponseWriter, r *http.Request, name string) {
	if _, err := fs.Stat(files, "assets/"+name); err != nil {
		problem.Write(w, problem.New(http.StatusNotFound, "the console has no file %q", name))
		return
	}
	http.ServeFileFS(w, r, files, "assets/"+name)
}
