package private

import (
	"io/fs"
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

// descriptor admits the system, administrators and the service, with nothing inherited from the folder.
func descriptor(serviceRights string, others ...string) (*windows.SECURITY_DESCRIPTOR, error) {
	text := "D:P(A;;FA;;;SY)(A;;FA;;;BA)(A;;" + serviceRights + ";;;" + serviceSID(ServiceName) + ")"
	for _, sid := range others {
		text += "(A;;FA;;;" + sid + ")"
	}
	return windows.SecurityDescriptorFromString(text)
}

// create also admits a maker who is no administrator, or has not asked for those rights, until [Protect] is called.
func create(path string) (*os.File, error) {
	var others []string
	if token := windows.GetCurrentProcessToken(); !token.IsElevated() {
		user, err := token.GetTokenUser()
		if err != nil {
			return nil, err
		}
		others = []string{user.User.Sid.String()}
	}
	security, err := descriptor("FA", others...)
	if err != nil {
		return nil, err
	}
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return nil, err
	}
	attributes := &windows.SecurityAttributes{SecurityDescriptor: security}
	attributes.Length = uint32(unsafe.Sizeof(*attributes))
	handle, err := windows.CreateFile(name, windows.GENERIC_WRITE, windows.FILE_SHARE_READ|windows.FILE_SHARE_WRITE,
		attributes, windows.CREATE_NEW, windows.FILE_ATTRIBUTE_NORMAL, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "create", Path: path, Err: err}
	}
	return os.NewFile(uintptr(handle), path), nil
}

// checkAccess opens a file or a folder with the right to add to it.
func checkAccess(path string) error {
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return err
	}
	const shareAll = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	handle, err := windows.CreateFile(name, windows.FILE_WRITE_DATA,
		shareAll, nil, windows.OPEN_EXISTING, windows.FILE_FLAG_BACKUP_SEMANTICS, 0)
	if err != nil {
		return &fs.PathError{Op: "write", Path: path, Err: err}
	}
	return windows.CloseHandle(handle)
}

func accessList(path string) (*windows.ACL, error) {
	security, err := windows.GetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION)
	if err != nil {
		return nil, &fs.PathError{Op: "read the permissions of", Path: path, Err: err}
	}
	list, _, err := security.DACL()
	return list, err
}

func setAccessList(path string, list *windows.ACL, how windows.SECURITY_INFORMATION) error {
	err := windows.SetNamedSecurityInfo(path, windows.SE_FILE_OBJECT,
		windows.DACL_SECURITY_INFORMATION|how, nil, nil, list, nil)
	if err != nil {
		return &fs.PathError{Op: "set the permissions of", Path: path, Err: err}
	}
	return nil
}

// Inherit gives a database's side files its own permissions. SQLite makes them with those of the folder.
func Inherit(model string, paths ...string) {
	if list, err := accessList(model); err == nil {
		for _, path := range paths {
			// It fails for a file that another account has made, and has given the same.
			_ = setAccessList(path, list, windows.PROTECTED_DACL_SECURITY_INFORMATION)
		}
	}
}

// OwnLike does nothing here, where a private file admits the service whoever has made it.
func OwnLike(_, _ string) error { return nil }

// Protect leaves a file to administrators and the service, which may change it only if mayWrite.
func Protect(path string, mayWrite bool) error {
	rights := "FR"
	if mayWrite {
		rights = "FA"
	}
	security, err := descriptor(rights)
	if err != nil {
		return err
	}
	list, _, err := security.DACL()
	if err != nil {
		return err
	}
	if err := setAccessList(path, list, windows.PROTECTED_DACL_SECURITY_INFORMATION); err != nil {
		return err
	}
	// Whoever owns a file can give themselves any right to it.
	administrators, err := windows.CreateWellKnownSid(windows.WinBuiltinAdministratorsSid)
	if err == nil {
		err = windows.SetNamedSecurityInfo(path, windows.SE_FILE_OBJECT,
			windows.OWNER_SECURITY_INFORMATION, administrators, nil, nil, nil)
	}
	if err != nil {
		return &fs.PathError{Op: "set the owner of", Path: path, Err: err}
	}
	return nil
}

// LetServiceRead adds the service to those who may read and run a file.
func LetServiceRead(path string) error {
	return grant(path, serviceSID(ServiceName),
		windows.FILE_GENERIC_READ|windows.FILE_GENERIC_EXECUTE, windows.NO_INHERITANCE)
}

// LetServiceAddFiles lets the service list a folder and make files of its own there. It gains nothing on the others.
func LetServiceAddFiles(folder string) error {
	const (
		creatorOwner = "S-1-3-0"
		addFile      = windows.FILE_WRITE_DATA
	)
	err := grant(folder, serviceSID(ServiceName),
		windows.FILE_GENERIC_READ|windows.FILE_TRAVERSE|addFile, windows.NO_INHERITANCE)
	if err != nil {
		return err
	}
	return grant(folder, creatorOwner, windows.GENERIC_ALL,
		windows.OBJECT_INHERIT_ACE|windows.INHERIT_ONLY_ACE|windows.NO_PROPAGATE_INHERIT_ACE)
}

func grant(path, account string, rights windows.ACCESS_MASK, inheritance uint32) error {
	sid, err := windows.StringToSid(account)
	if err != nil {
		return err
	}
	list, err := accessList(path)
	if err != nil || list == nil { // No list admits everyone.
		return err
	}
	list, err = windows.ACLFromEntries([]windows.EXPLICIT_ACCESS{{
		AccessPermissions: rights, AccessMode: windows.GRANT_ACCESS, Inheritance: inheritance,
		Trustee: windows.TRUSTEE{TrusteeForm: windows.TRUSTEE_IS_SID, TrusteeValue: windows.TrusteeValueFromSID(sid)},
	}}, list)
	if err != nil {
		return err
	}
	return setAccessList(path, list, 0)
}

// IsExposed reports whether every user of this machine may read a file.
func IsExposed(path string) bool {
	return everyoneMay(path, windows.FILE_READ_DATA|windows.GENERIC_READ)
}

// IsOpenToChange reports whether every user of this machine may change a file, or add files to a folder.
func IsOpenToChange(path string) bool {
	return everyoneMay(path, windows.FILE_WRITE_DATA|windows.GENERIC_WRITE)
}

func everyoneMay(path string, rights windows.ACCESS_MASK) bool {
	list, err := accessList(path)
	if err != nil || list == nil {
		return err == nil
	}
	for i := range uint32(list.AceCount) {
		var entry *windows.ACCESS_ALLOWED_ACE
		if windows.GetAce(list, i, &entry) != nil || entry.Header.AceType != windows.ACCESS_ALLOWED_ACE_TYPE {
			continue
		}
		sid := (*windows.SID)(unsafe.Pointer(&entry.SidStart))
		isEveryone := sid.IsWellKnown(windows.WinWorldSid) || sid.IsWellKnown(windows.WinBuiltinUsersSid) ||
			sid.IsWellKnown(windows.WinAuthenticatedUserSid)
		isOwn := entry.Header.AceFlags&windows.INHERIT_ONLY_ACE == 0
		if isEveryone && isOwn && entry.Mask&(rights|windows.GENERIC_ALL) != 0 {
			return true
		}
	}
	return false
}

// HowToProtect is what fixes [IsExposed].
const HowToProtect = "gambridge service install or service reload leaves it to administrators and the service"
