#include "client/link.h"

#include "base/escape.h"

#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define RECEIVE_BYTES_MIN (16 * KIB)
#define IDLE_INPUT_BYTES_MAX (256 * KIB)

weir_status failure_set(struct failure *failure, weir_status status, const char *format, ...)
{
    char raw[sizeof(failure->message)];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(raw, sizeof(raw), format, arguments);
    va_end(arguments);
    /* It may quote a key or the server, and applications log it. */
    escape_text(failure->message, sizeof(failure->message), (struct span){raw, strlen(raw)});
    return failure->status = status;
}

struct link *link_create(memcached_st *memcached, const char *login, const char *host,
                         uint16_t port)
{
    size_t host_bytes = strlen(host) + 1;
    struct link *link = calloc(1, sizeof(*link) + host_bytes);

    if (link == NULL)
        return NULL;
    link->memcached = memcached;
    link->login = login;
    link->port = port;
    link->fd = -1;
    memcpy(link->host, host, host_bytes);
    return link;
}

static void disconnect(struct link *link)
{
    if (link->fd >= 0)
        close(link->fd);
    link->fd = -1;
}

void link_destroy(struct link *link)
{
    disconnect(link);
    bytes_free(&link->input);
    free(link);
}

weir_status link_fail(struct link *link, weir_status status, const char *what, int error)
{
    char port[sizeof(":65535")] = "";
    char cause[128];

    disconnect(link);
    if (link->port != 0)
        snprintf(port, sizeof(port), ":%u", link->port);
    return failure_set(&link->failure, status, "%s%s: %s%s%s", link->host, port, what,
                       error != 0 ? ": " : "",
                       error != 0 ? strerror_r(error, cause, sizeof(cause)) : "");
}

weir_status link_reject(struct link *link, const struct reply *reply)
{
    char what[128];

    snprintf(what, sizeof(what), "unexpected reply \"%.*s\"; is this a Weir server?",
             (int)min_u64(reply->text.length, 60), reply->text.bytes);
    return link_fail(link, WEIR_PROTOCOL_ERROR, what, 0);
}

int link_wait(const struct link *link, short events, memcached_behavior_t timeout)
{
    int32_t timeout_ms = (int32_t)memcached_behavior_get(link->memcached, timeout);
    uint64_t now = now_ms();
    uint64_t end_ms =
        min_u64(link->deadline_ms, timeout_ms < 0 ? NO_DEADLINE : now + (uint64_t)timeout_ms);
    struct pollfd watch = {.fd = link->fd, .events = events};

    for (;; now = now_ms()) {
        int ready = poll(&watch, 1, now < end_ms ? (int)min_u64(end_ms - now, INT32_MAX) : 0);

        if (ready > 0)
            return watch.revents;
        if (ready < 0 && errno != EINTR)
            return 0;
        if (now >= end_ms) {
            errno = ETIMEDOUT;
            return 0;
        }
    }
}

/* A server says nothing unasked, so anything to read is the end of the connection. */
static bool is_alive(const struct link *link)
{
    return link->fd >= 0 && poll(&(struct pollfd){.fd = link->fd, .events = POLLIN}, 1, 0) == 0;
}

static bool is_unauthenticated(const struct reply *reply)
{
    const struct span cause = SPAN("unauthenticated");

    return reply->kind == REPLY_CLIENT_ERROR && reply->text.length == cause.length &&
           memcmp(reply->text.bytes, cause.bytes, cause.length) == 0;
}

static weir_status log_in(struct link *link)
{
    struct reply reply;

    if (link->login[0] == '\0')
        return link_fail(link, WEIR_REFUSED, "it wants a password; call weir_set_credentials()", 0);

    weir_status status = link_ask(link, (struct span){link->login, strlen(link->login)}, 1, &reply);

    if (status != WEIR_OK)
        return status;
    if (reply.kind == REPLY_CLIENT_ERROR)
        return link_fail(link, WEIR_REFUSED, "it refused the user or the password", 0);
    return link->fd >= 0 && reply.kind == REPLY_STORED ? WEIR_OK : link_reject(link, &reply);
}

/*
 * A server that does not know the verbs would take their data blocks for commands. One that wants
 * no password would store it as an item, so it is sent only when it is asked for.
 */
static weir_status greet(struct link *link)
{
    const struct span greeting = SPAN("lrenew libweir\r\n");
    struct reply reply;
    weir_status status = link_ask(link, greeting, 1, &reply);

    if (status == WEIR_OK && link->fd >= 0 && is_unauthenticated(&reply)) {
        status = log_in(link);
        if (status == WEIR_OK)
            status = link_ask(link, greeting, 1, &reply);
    }
    if (status != WEIR_OK)
        return status;
    if (link->fd < 0 || (reply.kind != REPLY_ABORT && reply.kind != REPLY_OK))
        return link_reject(link, &reply);
    return WEIR_OK;
}

weir_status link_prepare(struct link *link, uint64_t deadline_ms)
{
    link->deadline_ms = deadline_ms;
    if (is_alive(link))
        return WEIR_OK;
    disconnect(link);

    weir_status status = link_dial(link);

    return status == WEIR_OK ? greet(link) : status;
}

void link_start(struct link *link, struct span requests)
{
    if (link->input.failed || link->input.capacity > IDLE_INPUT_BYTES_MAX)
        bytes_free(&link->input);
    link->input.length = link->parsed_bytes = 0;
    link->unsent = requests;
}

/* If the connection has broken, receiving will say so, after the replies that did arrive. */
static void send_some(struct link *link)
{
    ssize_t sent = send(link->fd, link->unsent.bytes, link->unsent.length, MSG_NOSIGNAL);

    if (sent > 0)
        link->unsent = (struct span){link->unsent.bytes + sent, link->unsent.length - (size_t)sent};
    else if (errno != EAGAIN && errno != EINTR)
        shutdown(link->fd, SHUT_RDWR);
}

static weir_status receive_some(struct link *link)
{
    struct bytes *input = &link->input;

    if (link->parsed_bytes > 0) {
        input->length -= link->parsed_bytes;
        memmove(input->start, input->start + link->parsed_bytes, input->length);
        link->parsed_bytes = 0;
    }

    char *room = bytes_reserve(input, RECEIVE_BYTES_MIN);

    if (room == NULL)
        return link_fail(link, WEIR_NO_MEMORY, "no memory for a reply", 0);

    ssize_t received = recv(link->fd, room, input->capacity - input->length, 0);

    if (received == 0)
        return link_fail(link, WEIR_DISCONNECTED, "the server closed the connection", 0);
    if (received < 0 && errno != EAGAIN && errno != EINTR)
        return link_fail(link, WEIR_DISCONNECTED, "the connection broke", errno);
    if (received > 0)
        input->length += (size_t)received;
    return WEIR_OK;
}

/* It receives while it sends, since a server whose replies are not read stops reading too. */
static weir_status make_progress(struct link *link)
{
    if (link->unsent.length > 0)
        send_some(link);

    int events = link_wait(link, link->unsent.length > 0 ? POLLIN | POLLOUT : POLLIN,
                           MEMCACHED_BEHAVIOR_POLL_TIMEOUT);

    if (events == 0)
        return link_fail(link, WEIR_TIMEOUT, "no reply", errno);
    return events == POLLOUT ? WEIR_OK : receive_some(link);
}

weir_status link_next(struct link *link, struct reply *reply)
{
    const struct bytes *input = &link->input;
    weir_status status = WEIR_OK;

    for (*reply = (struct reply){0}; status == WEIR_OK; status = make_progress(link)) {
        if (input->length == link->parsed_bytes)
            continue;
        *reply = reply_parse(
            (struct span){input->start + link->parsed_bytes, input->length - link->parsed_bytes});
        if (reply->kind == REPLY_MALFORMED)
            return link_reject(link, reply);
        if (reply->kind != REPLY_PARTIAL) {
            link->parsed_bytes += reply->length;
            break;
        }
    }
    return status;
}

/* A request can be refused before all of it is sent. The stream is then out of step. */
void link_finish(struct link *link)
{
    if (link->unsent.length > 0 || link->parsed_bytes < link->input.length)
        disconnect(link);
}

weir_status link_ask(struct link *link, struct span requests, unsigned count, struct reply *reply)
{
    weir_status status;

    link_start(link, requests);
    do {
        status = link_next(link, reply);
    } while (status == WEIR_OK && --count > 0);
    link_finish(link);
    return status;
}
