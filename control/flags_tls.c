#include "flags_tls.h"

#include "base/log.h"

#include <errno.h>
#include <string.h>

static bool is(struct span text, const char *wanted)
{
    return text.length == strlen(wanted) && memcmp(text.bytes, wanted, text.length) == 0;
}

static struct span *place_of(struct tls_flags *tls, struct span name)
{
    const struct {
        const char *name;
        struct span *place;
    } options[] = {
        {"ssl_chain_cert", &tls->chain_cert},   {"ssl_key", &tls->key},
        {"ssl_ca_cert", &tls->ca_cert},         {"ssl_ciphers", &tls->ciphers},
        {"ssl_verify_mode", &tls->verify_mode}, {"ssl_min_version", &tls->min_version},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(options); i++) {
        if (is(name, options[i].name))
            return options[i].place;
    }
    return NULL;
}

/* A mistyped ssl_verify_mode that was passed over would let everybody in. */
static bool is_unknown_tls_option(struct span name)
{
    return strncmp(name.bytes, "ssl", strlen("ssl")) == 0 && !is(name, "ssl_keyformat") &&
           !is(name, "ssl_wbuf_size") && !is(name, "ssl_session_cache") &&
           !is(name, "ssl_kernel_tls");
}

int tls_flags_take(struct tls_flags *tls, const char *list, struct error *error)
{
    for (list += strspn(list, ", "); *list != '\0'; list += strspn(list, ", ")) {
        size_t length = strcspn(list, ",");
        struct span name = {list, strcspn(list, ",=")};
        struct span *place = place_of(tls, name);

        if (place != NULL && length <= name.length + 1)
            return error_set(error, EINVAL, "-o %s needs a value", log_escape(name).text);
        if (place != NULL)
            *place = (struct span){list + name.length + 1, length - name.length - 1};
        else if (is_unknown_tls_option(name))
            return error_set(error, EINVAL, "-o %s: there is no such option",
                             log_escape(name).text);
        else
            log_info("memcached's flag -o %s has no effect", log_escape(name).text);
        list += length;
    }
    return 0;
}

static int set(struct flags *flags, const char *key, struct span value, struct error *error)
{
    if (value.length == 0)
        return 0;
    return flags_add_override(flags, error, "tls.%s=%.*s", key, (int)value.length, value.bytes);
}

/* 0 asks for no certificate, 1 checks one that is shown, and 2 and 3 demand one. */
static int settle_verification(const struct tls_flags *tls, struct flags *flags,
                               struct error *error)
{
    struct span mode = tls->verify_mode;

    if (mode.length == 0 || is(mode, "0")) {
        if (tls->ca_cert.length > 0)
            log_warning("-o ssl_ca_cert has no effect without ssl_verify_mode=2");
        return 0;
    }
    if (!is(mode, "1") && !is(mode, "2") && !is(mode, "3"))
        return error_set(error, EINVAL, "-o ssl_verify_mode: expected 0, 1, 2 or 3");
    if (tls->ca_cert.length == 0)
        return error_set(error, EINVAL, "-o ssl_verify_mode needs -o ssl_ca_cert=FILE");

    int status = set(flags, "client_ca", tls->ca_cert, error);

    if (status != 0)
        return status;
    return set(flags, "client_cert_optional", is(mode, "1") ? SPAN("yes") : SPAN("no"), error);
}

static int settle_version(struct span version, struct flags *flags, struct error *error)
{
    if (version.length == 0)
        return 0;
    if (is(version, "2") || is(version, "tlsv1.2"))
        return set(flags, "version_min", SPAN("1.2"), error);
    if (is(version, "3") || is(version, "tlsv1.3"))
        return set(flags, "version_min", SPAN("1.3"), error);
    return error_set(error, EINVAL, "-o ssl_min_version: expected 2 (TLS 1.2) or 3 (TLS 1.3)");
}

int tls_flags_settle(const struct tls_flags *tls, struct flags *flags, struct error *error)
{
    if (!tls->is_enabled) {
        bool has_options = tls->chain_cert.length + tls->key.length + tls->ca_cert.length +
                               tls->ciphers.length + tls->verify_mode.length +
                               tls->min_version.length >
                           0;

        return has_options ? error_set(error, EINVAL, "the ssl_ options of -o need -Z") : 0;
    }
    if (tls->chain_cert.length == 0)
        return error_set(error, EINVAL, "-Z needs -o ssl_chain_cert=FILE");
    if (set(flags, "cert", tls->chain_cert, error) != 0 ||
        set(flags, "key", tls->key, error) != 0 ||
        set(flags, "ciphers", tls->ciphers, error) != 0 ||
        settle_version(tls->min_version, flags, error) != 0)
        return -EINVAL;
    return settle_verification(tls, flags, error);
}
