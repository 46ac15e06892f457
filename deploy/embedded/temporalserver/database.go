package temporalserver

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/server/common/config"
	sqliteplugin "go.temporal.io/server/common/persistence/sql/sqlplugin/sqlite"
	"go.temporal.io/server/schema/sqlite"
	"google.golang.org/protobuf/types/known/durationpb"
)

// retention keeps a finished workflow as long as the log keeps its call by default.
const retention = 7 * 24 * time.Hour

var searchAttributes = map[string]enums.IndexedValueType{
	"BatonCall":  enums.INDEXED_VALUE_TYPE_KEYWORD_LIST,
	"BatonParty": enums.INDEXED_VALUE_TYPE_KEYWORD_LIST,
	"BatonKind":  enums.INDEXED_VALUE_TYPE_KEYWORD,
	"BatonStuck": enums.INDEXED_VALUE_TYPE_BOOL,
}

// openDatabase creates what is missing of the database and the namespace.
func openDatabase(dir, namespace string) (*config.SQL, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	path, err := filepath.Abs(filepath.Join(dir, "temporal.db"))
	if err != nil {
		return nil, err
	}
	if _, err = os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		err = createDatabase(path)
	}
	if err != nil {
		return nil, fmt.Errorf("create %s: %w", path, err)
	}
	database := sqliteFile(path, "wal", "normal")
	ns, err := sqlite.NewNamespaceConfig(clusterName, namespace, false, searchAttributes)
	if err != nil {
		return nil, err
	}
	ns.Detail.Config.Retention = durationpb.New(retention)
	if err := sqlite.CreateNamespaces(database, ns); err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	return database, nil
}

// createDatabase works under another name, so that a crash leaves no half of a schema.
func createDatabase(path string) error {
	draft := path + ".new"
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	if err := sqlite.SetupSchema(sqliteFile(draft, "off", "off")); err != nil {
		return err
	}
	file, err := os.OpenFile(draft, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	if err := errors.Join(file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(draft, path)
}

func sqliteFile(path, journal, synchronous string) *config.SQL {
	return &config.SQL{
		PluginName: sqliteplugin.PluginName,
		// The plugin puts the name into a file: URI as it is.
		DatabaseName:      (&url.URL{Path: filepath.ToSlash(path)}).EscapedPath(),
		ConnectAttributes: map[string]string{"mode": "rwc", "journal_mode": journal, "synchronous": synchronous},
	}
}
