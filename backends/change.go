package backends

// ChangeError says why a password was not changed, although the old one was right.
type ChangeError string

// The reasons.
const (
	ErrTooShort   ChangeError = "the new password is too short"
	ErrUsedBefore ChangeError = "the new password has been used before"
	ErrTooRecent  ChangeError = "the password was changed too recently"
	// ErrAgainstRules is for a directory that does not say which rule.
	ErrAgainstRules ChangeError = "the new password breaks a rule of the directory"
	ErrMayNotChange ChangeError = "the directory does not let this person change the password"
	// ErrChangeUnknown means that the change was sent, and its answer lost.
	ErrChangeUnknown ChangeError = "it is not known whether the password was changed"
)

func (e ChangeError) Error() string { return string(e) }
