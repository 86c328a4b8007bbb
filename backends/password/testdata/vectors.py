"""Writes vectors.tsv with implementations other than ours: /usr/bin/python3 vectors.py > vectors.tsv

Needs Debian's python3-passlib, python3-django, python3-argon2, python3-bcrypt, python3-werkzeug,
php-cli, openssl, whois, dovecot-core and slapd.
"""
import subprocess

from django.conf import settings
from passlib import hash
from werkzeug.security import generate_password_hash

settings.configure()
from django.contrib.auth import hashers

PASSWORD = " p(a)*s\\s ñ€$"


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def django(hasher, **costs):
    vars(hasher).update(costs)
    return hasher.encode(PASSWORD, hasher.salt())


def php(algorithm, options):
    return run("php", "-r", f"echo password_hash($argv[1], {algorithm}, {options});", PASSWORD)


def dovecot(scheme):
    return run("doveadm", "-O", "pw", "-s", scheme, "-p", PASSWORD)


for source, form, stored in [
    ("PHP", "bcrypt", php("PASSWORD_BCRYPT", "['cost' => 4]")),
    ("PHP", "Argon2", php("PASSWORD_ARGON2ID", "['memory_cost' => 1024, 'time_cost' => 2]")),
    ("PHP", "Argon2", php("PASSWORD_ARGON2I", "['memory_cost' => 1024, 'time_cost' => 3]")),
    ("passlib", "bcrypt", hash.bcrypt.using(rounds=4, ident="2a").hash(PASSWORD)),
    ("passlib", "bcrypt", hash.bcrypt.using(rounds=4, ident="2b").hash(PASSWORD)),
    ("passlib", "Argon2", hash.argon2.using(type="D", memory_cost=512, parallelism=2).hash(PASSWORD)),
    ("passlib", "scrypt", hash.scrypt.using(rounds=6).hash(PASSWORD)),
    ("passlib", "PBKDF2", hash.pbkdf2_sha1.using(rounds=100).hash(PASSWORD)),
    ("passlib", "PBKDF2", hash.pbkdf2_sha256.using(rounds=100).hash(PASSWORD)),
    ("passlib", "PBKDF2", hash.pbkdf2_sha512.using(rounds=100).hash(PASSWORD)),
    ("passlib", "SHA-crypt", hash.sha256_crypt.using(rounds=1234).hash(PASSWORD)),
    ("passlib", "SHA-crypt", hash.ldap_sha512_crypt.using(rounds=1234).hash(PASSWORD)),
    ("passlib", "phpass", hash.phpass.using(rounds=8).hash(PASSWORD)),
    ("passlib", "phpass", hash.phpass.using(rounds=8, ident="H").hash(PASSWORD)),
    ("passlib", "{SSHA256}", hash.ldap_salted_sha256.hash(PASSWORD)),
    ("passlib", "{SSHA512}", hash.ldap_salted_sha512.hash(PASSWORD)),
    ("Django", "PBKDF2", django(hashers.PBKDF2PasswordHasher(), iterations=100)),
    ("Django", "PBKDF2", django(hashers.PBKDF2SHA1PasswordHasher(), iterations=100)),
    ("Django", "Argon2", django(hashers.Argon2PasswordHasher(), memory_cost=512)),
    ("Django", "bcrypt", django(hashers.BCryptPasswordHasher(), rounds=4)),
    ("Django", "bcrypt", django(hashers.BCryptSHA256PasswordHasher(), rounds=4)),
    ("OpenSSL", "MD5-crypt", run("openssl", "passwd", "-1", PASSWORD)),
    ("OpenSSL", "SHA-crypt", run("openssl", "passwd", "-5", PASSWORD)),
    ("OpenSSL", "SHA-crypt", run("openssl", "passwd", "-6", PASSWORD)),
    ("OpenLDAP", "{SSHA}", run("/usr/sbin/slappasswd", "-s", PASSWORD)),
    ("OpenLDAP", "{SHA}", run("/usr/sbin/slappasswd", "-h", "{SHA}", "-s", PASSWORD)),
    ("OpenLDAP", "{SSHA384}", run("/usr/sbin/slappasswd", "-o", "module-load=pw-sha2", "-h", "{SSHA384}", "-s", PASSWORD)),
    ("libxcrypt", "yescrypt", "{CRYPT}" + run("mkpasswd", "-m", "yescrypt", "-R", "1", PASSWORD)),
    ("Django", "salted sha1", django(hashers.SHA1PasswordHasher())),
    ("Django", "salted md5", django(hashers.MD5PasswordHasher())),
    ("Django", "salted sha1", django(hashers.UnsaltedSHA1PasswordHasher())),
    ("Werkzeug", "PBKDF2", generate_password_hash(PASSWORD, "pbkdf2:sha256:100")),
    ("Werkzeug", "PBKDF2", generate_password_hash(PASSWORD, "pbkdf2:sha512:100")),
    ("Werkzeug", "salted sha256", generate_password_hash(PASSWORD, "sha256")),
    ("Werkzeug", "salted sha1", generate_password_hash(PASSWORD, "sha1")),
    *[("Dovecot", form, dovecot(scheme)) for scheme, form in {
        "CRYPT": "bcrypt", "BLF-CRYPT": "bcrypt", "SHA256-CRYPT": "SHA-crypt", "SHA512-CRYPT": "SHA-crypt",
        "MD5-CRYPT": "MD5-crypt", "MD5": "MD5-crypt", "ARGON2I": "Argon2", "ARGON2ID": "Argon2", "PBKDF2": "PBKDF2",
        "SHA1": "{SHA1}", "SMD5": "{SMD5}", "PLAIN-MD5": "{PLAIN-MD5}", "LDAP-MD5": "{LDAP-MD5}",
        "SSHA256.HEX": "{SSHA256}", "PLAIN": "clear",
    }.items()],
    ("OpenLDAP", "{MD5}", run("/usr/sbin/slappasswd", "-h", "{MD5}", "-s", PASSWORD)),
]:
    print(source, form, stored, sep="\t")
