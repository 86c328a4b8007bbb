CREATE TABLE users (
    id INTEGER PRIMARY KEY, login TEXT UNIQUE COLLATE NOCASE, pass TEXT, active TEXT,
    first_name TEXT, last_name TEXT, mail TEXT, tel TEXT, firm TEXT, home TEXT, job TEXT, branch TEXT
);
CREATE TABLE user_roles (user_id INTEGER, position INTEGER, role TEXT);

-- pass is the bcrypt hash of the login and "-demo".
INSERT INTO users VALUES
    (500, 'ana', '$2a$04$.vO5T4c8Bhg2uadIhwycser6K8nslXIPKkxOrUOE1qUmX2KU.nWGW',
        'Y', 'Ana', 'Muñoz', 'ana@example.test', '555 0100', 'Acme', '555 0101', '555 0102', '7'),
    (501, 'sparse', '$2a$04$MaG1DTntLolHV3mB3L439.xxXh6GYTeYfPzgPlTkPY5EKgms689Qy',
        'Y', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL),
    (502, 'inactive', '$2a$04$gYIuQdGIy.3KKOkGaF40Y.l2w9a1Ug3DXWFIKgEopx0amTJITNsme',
        'N', NULL, NULL, 'inactive@example.test', NULL, NULL, NULL, NULL, NULL);
INSERT INTO user_roles VALUES (500, 1, 'sales'), (500, 2, 'staff');
