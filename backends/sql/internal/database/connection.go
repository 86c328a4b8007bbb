package database

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"database/sql"
	"database/sql/driver"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/gambridge/gambridge/internal/base/certs"
)

// connection is a session with the sockets below it.
type connection struct {
	session
	sockets *sockets
}

func (c connection) end() {
	defer time.AfterFunc(goodbyeTime, c.sockets.cut).Stop()
	_ = withoutCrash(func() error {
		c.close()
		return nil
	})
	c.sockets.cut()
}

// session is one connection. Unless run returns no error, it is never used again.
type session interface {
	// run reads every answer to its end. It stops at the first request that fails, and returns what it had read.
	run(ctx context.Context, requests []Request) ([]Table, error)
	// prepare spares later requests a round trip, if the engine needs one for a new statement.
	prepare(ctx context.Context, text string) error
	close()
}

// Request is a statement with its values.
type Request struct {
	// key names it in errors.
	key    string
	Text   string
	Values []any
	// Limit is the most rows that it may return.
	Limit int
}

// plainSession is a session through database/sql. It holds its one connection for life, so that package's own pool,
// which trusts a driver to know when a connection is spoilt, has no say.
type plainSession struct {
	driver   string
	db       *sql.DB
	conn     *sql.Conn
	prepared map[string]*sql.Stmt
}

// maxPrepared is above the statements of any login, and keeps those of a check from piling up in the server.
const maxPrepared = 64

func newPlainSession(ctx context.Context, kind string, db *sql.DB) (session, error) {
	conn, err := db.Conn(ctx)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &plainSession{driver: kind, db: db, conn: conn, prepared: map[string]*sql.Stmt{}}, nil
}

func (s *plainSession) close() {
	_ = s.conn.Close()
	_ = s.db.Close()
}

func (s *plainSession) prepare(ctx context.Context, text string) error {
	if s.driver != MySQL || s.prepared[text] != nil || len(s.prepared) >= maxPrepared {
		return nil
	}
	prepared, err := s.conn.PrepareContext(ctx, text) //nolint:sqlclosecheck // It lasts as long as the connection.
	if err == nil {
		s.prepared[text] = prepared
	}
	return err
}

func (s *plainSession) run(ctx context.Context, requests []Request) (tables []Table, err error) {
	if s.driver == MySQL {
		// Without a round trip, this fails if anything has arrived since the last answer.
		err = s.conn.Raw(func(conn any) error {
			if resetter, can := conn.(driver.SessionResetter); can {
				return resetter.ResetSession(ctx)
			}
			return nil
		})
	}
	for i := 0; err == nil && i < len(requests); i++ {
		var result Table
		result, err = s.read(ctx, requests[i])
		tables = append(tables, result)
	}
	return tables, err
}

func (s *plainSession) send(ctx context.Context, r Request) (*sql.Rows, error) {
	if len(r.Values) > 0 {
		if err := s.prepare(ctx, r.Text); err != nil {
			return nil, err
		}
	}
	if prepared := s.prepared[r.Text]; prepared != nil {
		return prepared.QueryContext(ctx, r.Values...)
	}
	return s.conn.QueryContext(ctx, r.Text, r.Values...)
}

func (s *plainSession) read(ctx context.Context, r Request) (result Table, err error) {
	rows, err := s.send(ctx, r)
	if err != nil {
		return Table{}, err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	types, err := rows.ColumnTypes()
	if err != nil {
		return Table{}, err
	}
	blank := make([]Cell, len(types))
	for i, column := range types {
		blank[i] = Cell{columnType: typeName(s.driver, column.DatabaseTypeName()), bytesAreBinary: s.driver == SQLite}
		result.addColumn(column.Name(), blank[i].columnType)
	}
	for rows.Next() {
		if len(result.Rows) == r.Limit {
			return result, ErrTooManyRows // The rows so far still serve as a sample.
		}
		row, targets := slices.Clone(blank), make([]any, len(types))
		for i := range row {
			targets[i] = &row[i]
		}
		if err := rows.Scan(targets...); err != nil {
			return Table{}, err
		}
		result.Rows = append(result.Rows, row)
	}
	return result, rows.Err()
}

func typeName(kind string, reported string) string {
	if kind == Oracle && reported == "NCHAR" {
		return "VARCHAR2" // go-ora's name for a padded column, national or not, is CHAR.
	}
	return strings.ToUpper(reported)
}

// sockets are those that a driver has opened for one session. Cutting them ends whatever the driver waits for, which
// a context does not: when cancelled, the Oracle and SQL Server drivers wait for the server to agree.
type sockets struct {
	mu    sync.Mutex
	open  []*socket
	isCut bool
	// certificate is the server's that ends first, if the driver shows them.
	certificate atomic.Pointer[x509.Certificate]
}

// watching returns settings that also note the server's certificate.
func (s *sockets) watching(config *tls.Config) *tls.Config {
	if config == nil {
		return nil
	}
	watched := config.Clone()
	watched.VerifyConnection = func(state tls.ConnectionState) error {
		if len(state.PeerCertificates) > 0 {
			s.certificate.Store(certs.FirstToEnd(state.PeerCertificates))
		}
		if config.VerifyConnection != nil {
			return config.VerifyConnection(state)
		}
		return nil
	}
	return watched
}

// DialContext is the dialer of every driver.
func (s *sockets) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	connection, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil || network == "udp" { // That is SQL Server's question for an instance's port.
		return connection, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isCut {
		_ = connection.Close()
		return nil, net.ErrClosed
	}
	s.open = append(s.open, &socket{Conn: connection})
	return s.open[len(s.open)-1].withRawAccess(), nil
}

func (s *sockets) cut() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.isCut = true
	for _, each := range s.open {
		_ = each.Close()
	}
}

// last returns the socket in use, after any redirection, or nil.
func (s *sockets) last() *socket {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.open) == 0 {
		return nil
	}
	return s.open[len(s.open)-1]
}

// socket remembers a failure, since a driver may forget it: go-ora goes on after a read that has timed out.
type socket struct {
	net.Conn
	hasFailed, sentTLS atomic.Bool
}

func (s *socket) Read(buffer []byte) (int, error) { return s.noteFailure(s.Conn.Read(buffer)) }

func (s *socket) Write(data []byte) (int, error) {
	const applicationData, majorVersion = 23, 3
	s.sentTLS.Store(len(data) > 2 && data[0] == applicationData && data[1] == majorVersion)
	return s.noteFailure(s.Conn.Write(data))
}

func (s *socket) noteFailure(n int, err error) (int, error) {
	if err != nil {
		s.hasFailed.Store(true)
	}
	return n, err
}

// withRawAccess lets MySQL's driver look for bytes that nobody asked for.
func (s *socket) withRawAccess() net.Conn {
	if raw, has := s.Conn.(syscall.Conn); has {
		return struct {
			*socket
			rawAccess
		}{s, raw}
	}
	return s
}

type rawAccess = syscall.Conn

// isExposed reports whether the last query went to another machine without TLS.
func (s *socket) isExposed() bool {
	address, isTCP := s.RemoteAddr().(*net.TCPAddr)
	return isTCP && !address.IP.IsLoopback() && !s.sentTLS.Load()
}
