package flow

import "testing"

func TestAStepPastTwoBytesHasATokenOfItsOwn(t *testing.T) {
	signer, id := Signer{"secret"}, newGrantID()
	for step, length := range map[int]int{1: 40, 65535: 40, 65536: 43, 65537: 43} {
		token := signer.Token(forRefresh, id, step)
		gotID, gotStep, genuine := signer.ReadToken(forRefresh, token)
		if len(token) != length || gotID != id || gotStep != step || !genuine {
			t.Errorf("step %d: %s reads as step %d, genuine %v", step, token, gotStep, genuine)
		}
	}
}
