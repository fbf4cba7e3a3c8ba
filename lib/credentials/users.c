#include "credentials/users.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

bool users_digest(struct span user, struct span password, struct login_digest *digest)
{
    struct {
        uint8_t user_bytes;
        uint8_t password_bytes;
        char user[USER_BYTES_MAX];
        char password[USER_PASSWORD_BYTES_MAX];
    } padded = {(uint8_t)user.length, (uint8_t)password.length, "", ""};

    if (user.length == 0 || user.length > USER_BYTES_MAX || password.length == 0 ||
        password.length > USER_PASSWORD_BYTES_MAX)
        return false;
    memcpy(padded.user, user.bytes, user.length);
    memcpy(padded.password, password.bytes, password.length);

    bool has_digest = SHA256((const unsigned char *)&padded, sizeof(padded), digest->bytes) != NULL;

    explicit_bzero(&padded, sizeof(padded));
    return has_digest;
}

bool users_include(const struct users *users, const struct login_digest *digest)
{
    bool is_included = false;

    for (size_t i = 0; i < users->count; i++)
        is_included |= CRYPTO_memcmp(&users->digests[i], digest, sizeof(*digest)) == 0;
    return is_included;
}

static struct span take_line(struct span *text)
{
    const char *end = memchr(text->bytes, '\n', text->length);
    struct span line = {text->bytes, end != NULL ? (size_t)(end - text->bytes) : text->length};
    size_t taken_bytes = line.length + (end != NULL);

    *text = (struct span){text->bytes + taken_bytes, text->length - taken_bytes};
    if (line.length > 0 && line.bytes[line.length - 1] == '\r')
        line.length--;
    return line;
}

static bool has_control_character(struct span line)
{
    for (size_t i = 0; i < line.length; i++) {
        if ((uint8_t)line.bytes[i] < ' ')
            return true;
    }
    return false;
}

static int add_user(struct users *users, struct span line, struct error *error)
{
    const char *colon = memchr(line.bytes, ':', line.length);

    if (has_control_character(line))
        return error_set(error, EINVAL, "it has a control character; save the file as UTF-8");
    if (colon == NULL)
        return error_set(error, EINVAL, "expected user:password");

    struct span user = {line.bytes, (size_t)(colon - line.bytes)};
    struct span password = {colon + 1, line.length - user.length - 1};

    /* The text protocol puts spaces between the two. */
    if (memchr(user.bytes, ' ', user.length) != NULL ||
        (password.length > 0 && (colon[1] == ' ' || colon[password.length] == ' ')))
        return error_set(error, EINVAL, "a space may stand only in the middle of a password");
    if (users->count == USERS_MAX)
        return error_set(error, E2BIG, "there are more than %d users", USERS_MAX);
    if (!users_digest(user, password, &users->digests[users->count]))
        return error_set(error, EINVAL, "a user needs 1 to %d bytes, and a password 1 to %d",
                         USER_BYTES_MAX, USER_PASSWORD_BYTES_MAX);
    users->count++;
    return 0;
}

static int add_users(struct users *users, struct span text, struct error *error)
{
    const struct span mark = SPAN(BYTE_ORDER_MARK);

    if (text.length >= mark.length && memcmp(text.bytes, mark.bytes, mark.length) == 0)
        text = (struct span){text.bytes + mark.length, text.length - mark.length};
    for (unsigned number = 1; text.length > 0; number++) {
        struct span line = take_line(&text);

        if (line.length > 0 && line.bytes[0] != '#' && add_user(users, line, error) != 0) {
            error_prefix(error, "line %u", number);
            return -EINVAL;
        }
    }
    return users->count > 0 ? 0 : error_set(error, EINVAL, "it has no line of user:password");
}

struct users *users_parse(struct span text, struct error *error)
{
    struct users *users = calloc(1, sizeof(*users));

    if (users == NULL) {
        error_from_errno(error, "cannot hold it");
        return NULL;
    }
    if (add_users(users, text, error) == 0)
        return users;
    free(users);
    return NULL;
}
