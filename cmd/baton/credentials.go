package main

import (
	"bufio"
	"context"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/baton-sip/baton/internal/config"
)

type hashCommand struct {
	User  string `arg:"" placeholder:"USER@DOMAIN" help:"The user, as alice@example.com. The domain must be the first in domains, since that is the digest realm."`
	Realm string `placeholder:"DOMAIN" help:"The domain, if it is not given with the user."`
}

func (c *hashCommand) Run(ctx context.Context) error {
	name, realm, _ := strings.Cut(strings.TrimPrefix(c.User, "sip:"), "@")
	if c.Realm != "" {
		realm = c.Realm
	}
	if !config.IsUserName(name) || realm == "" {
		return errors.New("give the user with the first of your domains, as in: baton hash alice@example.com")
	}
	password, err := readPassword(ctx)
	if err != nil {
		return fmt.Errorf("read the password: %w", err)
	}
	if password == "" {
		return errors.New("the password is empty: give it on standard input")
	}
	a1 := []byte(name + ":" + realm + ":" + password) // RFC 7616 section 3.4.2
	_, err = fmt.Printf("  - name: %q\n    md5: \"%x\"\n    sha256: \"%x\"\n", name, md5.Sum(a1), sha256.Sum256(a1))
	return err
}

// readPassword reads one line, without echo from a terminal.
func readPassword(ctx context.Context) (string, error) {
	read := func() ([]byte, error) { return bufio.NewReader(io.LimitReader(os.Stdin, 4096)).ReadBytes('\n') }
	stdin := int(os.Stdin.Fd())
	if state, err := term.GetState(stdin); err == nil {
		fmt.Fprint(os.Stderr, "Password: ")
		defer fmt.Fprintln(os.Stderr)
		defer func() { _ = term.Restore(stdin, state) }()
		read = func() ([]byte, error) { return term.ReadPassword(stdin) }
	}
	// A read cannot be interrupted, so on Ctrl-C it is left to end with the process.
	var line []byte
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = read()
		done <- err
	}()
	select {
	case <-ctx.Done():
		return "", ctx.Err()
	case err := <-done:
		if err != nil && !errors.Is(err, io.EOF) {
			return "", err
		}
		return strings.TrimRight(strings.TrimPrefix(string(line), "\ufeff"), "\r\n"), nil
	}
}

type tokenCommand struct {
	Name  string `arg:"" default:"admin" help:"Who or what will hold the token. Events name it."`
	Scope string `enum:"read,control" default:"control" help:"read, or control, which includes read."`
}

// Run prints the token itself on standard error, so that
// appending the output to a file stores only the hash.
func (c *tokenCommand) Run() error {
	token := "baton_" + strings.ToLower(rand.Text())
	fmt.Fprintf(os.Stderr, "The token, which is shown only now:\n\n  %s\n\nIts entry for http.tokens:\n\n", token)
	_, err := fmt.Printf("    - name: %q\n      sha256: \"%x\"\n      scopes: [%s]\n", c.Name, sha256.Sum256([]byte(token)), c.Scope)
	return err
}
