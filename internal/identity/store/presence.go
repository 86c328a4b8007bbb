package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5/stdlib"
)

// PresenceEvery is how often [Store.SayPresent] must be called.
const PresenceEvery = time.Minute

// SayPresent lets a restore see that a PostgreSQL database is in use, also through a pooler. On SQLite, the connection
// that it keeps open does that.
func (s *Store) SayPresent(ctx context.Context) error {
	if s.sqlite {
		return s.Read(ctx, Tx.Ping)
	}
	return s.Write(ctx, func(t Tx) error {
		name, err := one(all(t, single[string], "SELECT current_setting('application_name')"))
		if err != nil {
			return err
		}
		return t.PutMemo(s.presence, Memo{name, time.Now().Add(5 * PresenceEvery / 2)})
	})
}

func (s *Store) sayGone() {
	if s.sqlite || s.presence == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	// Otherwise it expires.
	_, _ = Tx{ctx: ctx, db: s.writer}.exec("DELETE FROM gambridge_memos WHERE name = $1", s.presence)
}

// isPresent passes over the word of an instance that was killed, where it is plain that its connections are gone.
// That is not so behind a pooler, which shows by telling us another process id than the server's.
func (s *Store) isPresent(ctx context.Context, format int64) (isPresent bool, err error) {
	const others = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
	if format == 1 { // The first release gives no sign but its connections.
		return one(all(Tx{ctx: ctx, db: s.reader}, single[bool], "SELECT EXISTS ("+others+" AND usename = current_user)"))
	}
	connection, err := s.reader.Conn(ctx)
	if err != nil {
		return false, err
	}
	defer connection.Close()
	var toldPID int64
	if err := connection.Raw(func(raw any) error {
		toldPID = int64(raw.(*stdlib.Conn).Conn().PgConn().PID())
		return nil
	}); err != nil {
		return false, err
	}
	const query = `SELECT EXISTS (SELECT FROM gambridge_memos WHERE name LIKE 'present:%' AND expires > $1
		AND (pg_backend_pid() <> $2::bigint OR EXISTS (` + others + ` AND application_name = value)))`
	return one(all(Tx{ctx: ctx, db: connection}, single[bool], query, time.Now().UnixMilli(), toldPID))
}
