/* From a [database] section to the driver's client. */
#include "base/clock.h"
#include "db/mongo/client.h"
#include "db/password.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <unistd.h>

/* The driver greets every member before its first command, and waits for one that is silent. */
#define CONNECT_MS_MAX 10000

/* As it is loaded, the driver makes a file of counters that a killed process would leave behind. */
__attribute__((constructor)) static void unlink_shared_counters(void)
{
    char name[32];

    snprintf(name, sizeof(name), "/mongoc-%d", getpid());
    shm_unlink(name);
}

/* Failures are reported by the calls that meet them, and the driver's log may quote a URL. */
static void start_driver(void)
{
    mongoc_log_set_handler(NULL, NULL);
    mongoc_init();
}

static int append_file(int to, const char *key, const char *path, struct error *error)
{
    int from = open(path, O_RDONLY | O_CLOEXEC);
    char bytes[4096];
    ssize_t length = -1;

    while (from >= 0 && (length = read(from, bytes, sizeof(bytes))) > 0 &&
           write(to, bytes, (size_t)length) == length)
        continue;

    int status = length == 0 && write(to, "\n", 1) == 1
                     ? 0
                     : error_set(error, EINVAL, "cannot read %s %s: %m", key, path);

    explicit_bzero(bytes, sizeof(bytes));
    if (from >= 0)
        close(from);
    return status;
}

/* The driver wants the certificate and its key in one file. */
static int set_certificate(struct mongo *mongo, mongoc_uri_t *uri, struct error *error)
{
    const struct database_config *config = mongo->request.config;
    char path[32];

    mongo->certificate_fd = memfd_create("certificate", MFD_CLOEXEC);
    if (mongo->certificate_fd < 0)
        return error_from_errno(error, "cannot hold the certificate");

    int status = append_file(mongo->certificate_fd, "tls_cert", config->tls_cert, error);

    if (status == 0 && config->tls_key[0] != '\0')
        status = append_file(mongo->certificate_fd, "tls_key", config->tls_key, error);
    snprintf(path, sizeof(path), "/proc/self/fd/%d", mongo->certificate_fd);
    mongoc_uri_set_option_as_utf8(uri, MONGOC_URI_TLSCERTIFICATEKEYFILE, path);
    return status;
}

static int set_tls(struct mongo *mongo, mongoc_uri_t *uri, struct error *error)
{
    const struct database_config *config = mongo->request.config;
    bool has_ca = config->tls_ca[0] != '\0';
    enum tls_mode mode = config->tls == TLS_AUTO && has_ca ? TLS_VERIFY : config->tls;

    if (mode == TLS_OFF)
        return mongoc_uri_get_tls(uri)
                   ? error_set(error, EINVAL, "its url asks for TLS, but tls is off; keep one")
                   : 0;
    if (mode != TLS_AUTO) {
        bool is_lax = mode == TLS_REQUIRE;

        if (!is_lax && mongoc_uri_get_option_as_bool(uri, MONGOC_URI_TLSINSECURE, false))
            return error_set(error, EINVAL, "its url has tlsInsecure, but tls verifies; keep one");
        mongoc_uri_set_option_as_bool(uri, MONGOC_URI_TLS, true);
        mongoc_uri_set_option_as_bool(uri, MONGOC_URI_TLSALLOWINVALIDCERTIFICATES, is_lax);
        mongoc_uri_set_option_as_bool(uri, MONGOC_URI_TLSALLOWINVALIDHOSTNAMES, is_lax);
    }
    if (has_ca) {
        if (access(config->tls_ca, R_OK) != 0)
            return error_set(error, EINVAL, "cannot read tls_ca %s: %m", config->tls_ca);
        mongoc_uri_set_option_as_utf8(uri, MONGOC_URI_TLSCAFILE, config->tls_ca);
    }
    return config->tls_cert[0] != '\0' ? set_certificate(mongo, uri, error) : 0;
}

static int set_password(const struct database_config *config, mongoc_uri_t *uri,
                        struct error *error)
{
    struct password password;

    if (config->password_file[0] == '\0' && config->password_env[0] == '\0')
        return 0;

    int status = password_read(config, &password, error);

    if (status == 0 && mongoc_uri_get_username(uri) == NULL)
        status = error_set(error, EINVAL, "it has a password, but its url names no user");
    if (status == 0 && !mongoc_uri_set_password(uri, password.text))
        status = error_set(error, EINVAL, "its password is not UTF-8");
    password_forget(&password);
    return status;
}

/* Whatever the URL says of these, Weir's guarantees rest on them. */
static void set_guarantees(struct mongo *mongo, mongoc_uri_t *uri)
{
    int32_t timeout_ms = (int32_t)(mongo->request.config->timeout / NS_PER_MS);
    mongoc_read_prefs_t *primary = mongoc_read_prefs_new(MONGOC_READ_PRIMARY);
    mongoc_read_concern_t *local = mongoc_read_concern_new();
    mongoc_write_concern_t *plain = mongoc_write_concern_new();

    /* A server that is slow gives up, and says so, before the socket does. */
    mongo->timeout_ms = timeout_ms - timeout_ms / 10;
    mongoc_uri_set_option_as_int32(uri, MONGOC_URI_CONNECTTIMEOUTMS,
                                   (int32_t)min_u64((uint64_t)timeout_ms, CONNECT_MS_MAX));
    /*
     * Either check would replace a dead socket without a word. A fence takes a writer whose socket
     * is gone for finished, and a write that is not yet durable may have gone with the socket.
     */
    mongoc_uri_set_option_as_int32(uri, MONGOC_URI_SOCKETCHECKINTERVALMS, INT32_MAX);
    mongoc_uri_set_option_as_int32(uri, MONGOC_URI_HEARTBEATFREQUENCYMS, INT32_MAX);
    mongoc_uri_set_option_as_int32(uri, MONGOC_URI_SOCKETTIMEOUTMS, timeout_ms);
    mongoc_uri_set_option_as_bool(uri, MONGOC_URI_SERVERSELECTIONTRYONCE, true);
    mongoc_uri_set_option_as_bool(uri, MONGOC_URI_RETRYREADS, false);
    mongoc_uri_set_option_as_bool(uri, MONGOC_URI_RETRYWRITES, false);
    mongoc_uri_set_appname(uri, mongo->name);
    mongoc_read_concern_set_level(local, MONGOC_READ_CONCERN_LEVEL_LOCAL);
    mongoc_uri_set_read_prefs_t(uri, primary);
    mongoc_uri_set_read_concern(uri, local);
    mongoc_uri_set_write_concern(uri, plain);
    mongoc_read_prefs_destroy(primary);
    mongoc_read_concern_destroy(local);
    mongoc_write_concern_destroy(plain);
}

static int make_client(struct mongo *mongo, mongoc_uri_t *uri, struct error *error)
{
    const char *database = mongoc_uri_get_database(uri);
    bson_error_t fault;

    if (database == NULL || database[0] == '\0')
        return error_set(error, EINVAL, "its url names no database, as mongodb://HOST/NAME does");
    mongo->database = bson_strdup(database);
    set_guarantees(mongo, uri);

    int status = set_password(mongo->request.config, uri, error);

    if (status == 0)
        status = set_tls(mongo, uri, error);
    if (status != 0)
        return status;
    mongo->client = mongoc_client_new_from_uri_with_error(uri, &fault);
    if (mongo->client == NULL)
        return error_set(error, -DB_AWAY, "%s", fault.message);
    mongoc_client_set_error_api(mongo->client, MONGOC_ERROR_API_VERSION_2);
    return 0;
}

int mongo_configure(struct mongo *mongo, struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    unsigned long long token = 0;

    pthread_once(&once, start_driver);
    if (getrandom(&token, sizeof(token), 0) != sizeof(token))
        return error_from_errno(error, "cannot name the connection");
    snprintf(mongo->name, sizeof(mongo->name), "weir-%016llx", token);

    /* The driver's own words could quote a password. */
    mongoc_uri_t *uri = mongoc_uri_new_with_error(mongo->request.config->url, NULL);

    if (uri == NULL)
        return error_set(error, EINVAL,
                         "its url is not of the form mongodb://[USER@]HOST[:PORT][,HOST...]/NAME"
                         "[?OPTION=VALUE&...], with special characters percent-encoded");

    int status = make_client(mongo, uri, error);

    mongoc_uri_destroy(uri);
    return status;
}
