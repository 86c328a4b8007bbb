package database

import (
	"fmt"
	"testing"
	"time"

	oraclenet "github.com/sijms/go-ora/v2/network"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestOracleAsItsDriverDescribesIt(t *testing.T) {
	for code, want := range map[int]Fault{
		903: FaultQuery, 907: FaultQuery, 920: FaultQuery, 932: FaultQuery,
		1017: FaultAccount, 1033: FaultOutage, 3113: FaultOutage, 12541: FaultOutage,
	} {
		if got := classifyOracle(fmt.Errorf("user_query: %w", oraclenet.NewOracleError(code))); got != want {
			t.Errorf("ORA-%d is %d, want %d", code, got, want)
		}
	}
	for reported, isPartOfTheValue := range map[string]bool{"NCHAR": true, "CHAR": false} {
		code := Cell{columnType: typeName(Oracle, reported)}
		if testserver.Check(t, code.Scan("ana ")); code.LostSpaces() != isPartOfTheValue {
			t.Errorf("the space in a %s", reported)
		}
	}
	_, err := oracleOpener("oracle://gam:secret@db.example.test/erp", time.Second)
	testserver.Check(t, err)
}
