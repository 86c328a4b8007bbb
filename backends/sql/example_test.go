package sql_test

import (
	"context"
	dbsql "database/sql"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
)

func Example() {
	ctx := context.Background()
	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "users.db")
	db, _ := dbsql.Open("sqlite3", path)
	defer db.Close()
	const table = `CREATE TABLE users AS
		SELECT 500 AS id, 'Ana' AS login, '$2y$10$QJagAbDKBFdQ53d1/lPsAuIZAdQTBypFL7E1jt/pC3F9aIG1dRxhy' AS pass`
	if _, err := db.ExecContext(ctx, table); err != nil {
		log.Panic(err)
	}

	backend, err := sql.New(sql.Config{
		Driver:    sql.SQLite,
		DSN:       path,
		UserQuery: "SELECT id AS code, pass AS password_hash FROM users WHERE lower(login) = lower(:login)",
	})
	if err != nil {
		log.Panic(err)
	}
	defer backend.Close()

	result, err := backend.Authenticate(ctx, contract.Login{Name: "ana", Password: "ana-demo"})
	fmt.Println(result.Status, result.User.Code, err)
	// Output: ok 500 <nil>
}
