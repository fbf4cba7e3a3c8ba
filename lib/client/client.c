#include "client/client.h"

#include "base/random.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define BACK_OFF_FIRST_NS (100 * NS_PER_US)
#define BACK_OFF_DOUBLINGS_MAX 10

static const struct {
    uint64_t initial;
    int64_t max;
} options[OPTION_COUNT] = {
    [WEIR_OPTION_LEASE_MS] = {0, UINT32_MAX},
    [WEIR_OPTION_NO_WAIT] = {0, 1},
    [WEIR_OPTION_RETRY_MS] = {10000, INT32_MAX},
    [WEIR_OPTION_RESOLVE_MS] = {10000, INT32_MAX},
};

const char *weir_version(void)
{
    return WEIR_VERSION;
}

const char *weir_status_text(weir_status status)
{
    static const char *const texts[] = {
        [WEIR_OK] = "ok",
        [WEIR_NOT_FOUND] = "not found",
        [WEIR_ABORTED] = "aborted",
        [WEIR_BUSY] = "busy",
        [WEIR_DISCONNECTED] = "disconnected",
        [WEIR_UNREACHABLE] = "unreachable",
        [WEIR_TIMEOUT] = "timeout",
        [WEIR_OUTCOME_UNKNOWN] = "outcome unknown",
        [WEIR_DATABASE_ONLY] = "database only",
        [WEIR_REFUSED] = "refused",
        [WEIR_SERVER_ERROR] = "server error",
        [WEIR_PROTOCOL_ERROR] = "protocol error",
        [WEIR_CROSS_SERVER] = "cross server",
        [WEIR_INVALID] = "invalid",
        [WEIR_NO_MEMORY] = "no memory",
        [WEIR_CANCELED] = "canceled",
    };

    return (size_t)status < ARRAY_LENGTH(texts) ? texts[status] : "no such status";
}

const char *weir_message(const weir_client *client)
{
    return client != NULL ? client->failure.message : "no memory for a client";
}

weir_status client_report(weir_client *client, const struct failure *failure)
{
    if (failure->status != WEIR_OK)
        client->failure = *failure;
    return failure->status;
}

/* Leases protect a key only while all clients look for it in one place. */
static const char *find_unsafe_setting(memcached_st *memcached)
{
    if (memcached_behavior_get(memcached, MEMCACHED_BEHAVIOR_USE_UDP))
        return "UDP";
    if (memcached_behavior_get(memcached, MEMCACHED_BEHAVIOR_NUMBER_OF_REPLICAS))
        return "replicas";
    if (memcached_behavior_get(memcached, MEMCACHED_BEHAVIOR_AUTO_EJECT_HOSTS))
        return "the removal of failed servers";
    if (memcached_behavior_get_distribution(memcached) == MEMCACHED_DISTRIBUTION_RANDOM)
        return "random distribution";
    return NULL;
}

static weir_status adopt(weir_client *client, memcached_st *memcached)
{
    if (memcached == NULL || memcached_server_count(memcached) == 0)
        return failure_set(&client->failure, WEIR_INVALID,
                           "there is no server; name one, as in --SERVER=host:11211");

    const char *setting = find_unsafe_setting(memcached);

    if (setting != NULL)
        return failure_set(&client->failure, WEIR_INVALID,
                           "libweir cannot work with %s; turn that off", setting);
    client->memcached = memcached;
    return WEIR_OK;
}

static weir_client *create(void)
{
    weir_client *client = calloc(1, sizeof(*client));

    if (client == NULL)
        return NULL;
    client->owner = getpid();
    for (size_t i = 0; i < OPTION_COUNT; i++)
        client->options[i] = options[i].initial;
    return client;
}

weir_status weir_open_memcached(memcached_st *memcached, weir_client **client)
{
    *client = create();
    return *client != NULL ? adopt(*client, memcached) : WEIR_NO_MEMORY;
}

weir_status weir_open(const char *configuration, weir_client **client)
{
    if (configuration == NULL || configuration[0] == '\0')
        return weir_open_memcached(NULL, client);
    *client = create();
    if (*client == NULL)
        return WEIR_NO_MEMORY;

    memcached_st *handle = memcached(configuration, strlen(configuration));
    char cause[400] = "";

    if (handle == NULL) {
        libmemcached_check_configuration(configuration, strlen(configuration), cause,
                                         sizeof(cause));
        return failure_set(&(*client)->failure, WEIR_INVALID, "bad configuration: %s", cause);
    }

    weir_status status = adopt(*client, handle);

    (*client)->owns_memcached = status == WEIR_OK;
    if (status != WEIR_OK)
        memcached_free(handle);
    return status;
}

void weir_close(weir_client *client)
{
    if (client == NULL)
        return;
    for (struct link *link = client->links, *next; link != NULL; link = next) {
        next = link->next;
        link_destroy(link);
    }
    /* In a child it would say "quit" on its parent's connections. */
    if (client->owns_memcached && client->owner == getpid())
        memcached_free(client->memcached);
    explicit_bzero(client->login, sizeof(client->login));
    free(client);
}

memcached_st *weir_memcached(weir_client *client)
{
    return client->memcached;
}

static bool is_credential(const char *text)
{
    return text != NULL && text[0] != '\0' && strlen(text) <= CREDENTIAL_BYTES_MAX &&
           strpbrk(text, "\r\n") == NULL;
}

weir_status weir_set_credentials(weir_client *client, const char *user, const char *password)
{
    weir_status status = client_check(client);

    if (status != WEIR_OK)
        return status;
    if (!is_credential(user) || !is_credential(password) || strchr(user, ' ') != NULL)
        return failure_set(&client->failure, WEIR_INVALID,
                           "a user and a password are each one line of 1 to %d bytes, and a user "
                           "has no space",
                           CREDENTIAL_BYTES_MAX);
    memcached_destroy_sasl_auth_data(client->memcached);

    memcached_return_t code = memcached_set_sasl_auth_data(client->memcached, user, password);

    if (code != MEMCACHED_SUCCESS)
        return failure_set(&client->failure, WEIR_INVALID, "libmemcached cannot use SASL: %s",
                           memcached_strerror(client->memcached, code));
    snprintf(client->login, sizeof(client->login), "set auth 0 0 %zu\r\n%s %s\r\n",
             strlen(user) + 1 + strlen(password), user, password);
    return WEIR_OK;
}

weir_status weir_set_option(weir_client *client, weir_option option, int64_t value)
{
    if ((size_t)option >= OPTION_COUNT)
        return failure_set(&client->failure, WEIR_INVALID, "there is no option %d", option);
    if (value < 0 || value > options[option].max)
        return failure_set(&client->failure, WEIR_INVALID, "option %d must be 0 to %" PRId64,
                           option, options[option].max);
    client->options[option] = (uint64_t)value;
    return WEIR_OK;
}

weir_status client_check(weir_client *client)
{
    if (client->memcached == NULL)
        return failure_set(&client->failure, WEIR_INVALID, "the client failed to open");
    if (client->owner != getpid())
        return failure_set(&client->failure, WEIR_INVALID,
                           "the client belongs to the parent process; open another after fork()");
    return WEIR_OK;
}

const char *client_namespace(const weir_client *client)
{
    memcached_return_t ignored;
    const char *prefix =
        memcached_callback_get(client->memcached, MEMCACHED_CALLBACK_NAMESPACE, &ignored);

    return prefix != NULL ? prefix : "";
}

bool back_off(unsigned attempt, uint64_t deadline_ms)
{
    struct random random = {clock_monotonic_ns()};
    uint64_t most_ns = BACK_OFF_FIRST_NS << min_u64(attempt, BACK_OFF_DOUBLINGS_MAX);
    uint64_t now = now_ms();

    if (now >= deadline_ms)
        return false;

    struct timespec rest =
        clock_timespec(min_u64(random_below(&random, most_ns), (deadline_ms - now) * NS_PER_MS));

    while (nanosleep(&rest, &rest) != 0 && errno == EINTR)
        continue;
    return true;
}
