#include "base/url.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Takes off `rest` all that is before the separator, and the separator. */
static struct span take_until(struct span *rest, char separator)
{
    const char *found = memchr(rest->bytes, separator, rest->length);
    struct span taken = {rest->bytes, found != NULL ? (size_t)(found - rest->bytes) : rest->length};
    size_t step = taken.length + (found != NULL ? 1 : 0);

    *rest = (struct span){rest->bytes + step, rest->length - step};
    return taken;
}

static bool contains(struct span text, char byte)
{
    return memchr(text.bytes, byte, text.length) != NULL;
}

int url_split(const char *text, struct url *url, struct error *error)
{
    const char *slashes = strstr(text, "://");

    if (slashes == NULL)
        return error_set(error, EINVAL, "its url must look like scheme://user@host/database");

    struct span rest = {slashes + 3, strlen(slashes + 3)};
    struct span login = contains(rest, '@') ? take_until(&rest, '@') : SPAN("");

    /* Otherwise a piece of the password could pass for a host's name, and show in a log. */
    if (contains(rest, '@') || contains(login, '/') || contains(login, '?'))
        return error_set(error, EINVAL,
                         "its url has a stray @, / or ?; within a name or a password, write them "
                         "as %%40, %%2F and %%3F");
    url->user = take_until(&login, ':');
    url->password = login;
    url->database = take_until(&rest, '?');
    url->hosts = take_until(&url->database, '/');
    url->query = rest;
    return 0;
}

int url_split_host(struct span hosts, struct span *host, uint16_t *port, struct error *error)
{
    bool is_bracketed = hosts.length > 0 && hosts.bytes[0] == '[';
    bool is_sound = !is_bracketed || contains(hosts, ']');
    uint32_t number = 0;

    if (is_bracketed) {
        take_until(&hosts, '[');
        *host = take_until(&hosts, ']');
        is_sound &= take_until(&hosts, ':').length == 0;
    } else {
        *host = take_until(&hosts, ':');
    }
    for (size_t i = 0; is_sound && i < hosts.length; i++) {
        number = number * 10 + (uint8_t)(hosts.bytes[i] - '0');
        is_sound = isdigit((uint8_t)hosts.bytes[i]) && number <= UINT16_MAX;
    }
    if (!is_sound || contains(*host, ',') || (hosts.length > 0 && number == 0))
        return error_set(error, EINVAL,
                         "its url must name one host, with a port from 1 to 65535 if any, and an "
                         "IPv6 address goes in brackets");
    *port = (uint16_t)number;
    return 0;
}

bool url_next_option(struct span *query, struct span *name, struct span *value)
{
    if (query->length == 0)
        return false;
    *value = take_until(query, '&');
    *name = take_until(value, '=');
    return true;
}

int url_decode(struct span part, char *text, size_t size, struct error *error)
{
    size_t length = 0;

    for (size_t i = 0; i < part.length; i++) {
        char byte = part.bytes[i];

        if (byte == '%') {
            bool is_whole = i + 2 < part.length && isxdigit((uint8_t)part.bytes[i + 1]) &&
                            isxdigit((uint8_t)part.bytes[i + 2]);

            byte = '\0';
            if (is_whole)
                byte = (char)strtol((char[]){part.bytes[i + 1], part.bytes[i + 2], 0}, NULL, 16);
            i += 2;
        }
        if (byte == '\0')
            return error_set(error, EINVAL,
                             "its url has a %% that does not encode a character; write a %% "
                             "itself as %%25");
        if (length + 1 >= size)
            return error_set(error, EINVAL, "a part of its url is over %zu bytes long", size - 1);
        text[length++] = byte;
    }
    text[length] = '\0';
    return 0;
}

/* A name with a % in it could decode to anything. */
static bool names_secret(struct span name)
{
    static const char *const words[] = {"pass", "pwd", "secret", "token", "properties", "%"};

    for (size_t i = 0; i < ARRAY_LENGTH(words); i++) {
        for (size_t at = 0; at + strlen(words[i]) <= name.length; at++) {
            if (strncasecmp(name.bytes + at, words[i], strlen(words[i])) == 0)
                return true;
        }
    }
    return false;
}

/* Returns where the text goes on. */
static const char *hide(const char *from, struct span secret, FILE *out)
{
    if (secret.length == 0)
        return from;
    fprintf(out, "%.*s" URL_HIDDEN, (int)(secret.bytes - from), from);
    return secret.bytes + secret.length;
}

void url_print_without_secrets(const char *text, FILE *out)
{
    struct span name;
    struct span value;
    struct error error;
    struct url url;

    if (strncasecmp(text, "sqlite:", strlen("sqlite:")) == 0) {
        fputs(text, out);
        return;
    }
    if (url_split(text, &url, &error) != 0) {
        fputs(URL_HIDDEN, out);
        return;
    }
    text = hide(text, url.password, out);
    while (url_next_option(&url.query, &name, &value)) {
        /* MongoDB also separates options by semicolons. */
        if (names_secret(name) || contains(value, ';'))
            text = hide(text, value, out);
    }
    fputs(text, out);
}
