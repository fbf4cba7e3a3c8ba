/* /metrics and /health, with libmicrohttpd run from the event loop. */
#include "base/address.h"
#include "monitor/monitor.h"

#include <errno.h>
#include <microhttpd.h>
#include <stdlib.h>
#include <unistd.h>

#define CONNECTIONS_MAX 64U
#define IDLE_TIMEOUT_S 10U
/* At its limit the library stops accepting, and starts again only in a run after one has closed. */
#define RUN_INTERVAL_MS_MAX 250

/* Writes a body, and returns its status. */
typedef unsigned page_writer(const struct supervisor *supervisor, FILE *out);

struct page {
    const char *path;
    const char *type;
    page_writer *write;
};

static unsigned write_metrics(const struct supervisor *supervisor, FILE *out)
{
    metrics_write(supervisor, out);
    return MHD_HTTP_OK;
}

static unsigned write_health(const struct supervisor *supervisor, FILE *out)
{
    json_t *causes = json_array();
    enum health health = health_judge(supervisor, causes);
    json_t *body = json_pack("{s:s, s:o}", "health", health_name(health), "causes", causes);

    json_dumpf(body, out, 0);
    fputc('\n', out);
    json_decref(body);
    return health == HEALTH_DOWN ? MHD_HTTP_SERVICE_UNAVAILABLE : MHD_HTTP_OK;
}

static unsigned write_not_found(const struct supervisor *supervisor, FILE *out)
{
    (void)supervisor;
    fputs("Weir serves /metrics and /health.\n", out);
    return MHD_HTTP_NOT_FOUND;
}

static unsigned write_not_allowed(const struct supervisor *supervisor, FILE *out)
{
    (void)supervisor;
    fputs("Weir takes only GET and HEAD.\n", out);
    return MHD_HTTP_METHOD_NOT_ALLOWED;
}

static enum MHD_Result respond(const struct http_server *server, struct MHD_Connection *connection,
                               const struct page *page)
{
    char *body = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&body, &length);

    if (out == NULL)
        return MHD_NO;

    unsigned status = page->write(server->supervisor, out);
    bool failed = ferror(out) != 0;
    struct MHD_Response *response =
        fclose(out) == 0 && !failed
            ? MHD_create_response_from_buffer(length, body, MHD_RESPMEM_MUST_FREE)
            : NULL;

    if (response == NULL) {
        free(body);
        return MHD_NO;
    }
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, page->type);
    MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");

    enum MHD_Result result = MHD_queue_response(connection, status, response);

    MHD_destroy_response(response);
    return result;
}

/* Answering at the first call, after the headers, reads no body and then closes the connection. */
static enum MHD_Result on_request(void *server, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *upload,
                                  size_t *upload_bytes, void **state)
{
    static const struct page not_allowed = {NULL, "text/plain", write_not_allowed};
    static const struct page pages[] = {
        {"/metrics", "text/plain; version=0.0.4; charset=utf-8", write_metrics},
        {"/health", "application/json", write_health},
        {NULL, "text/plain", write_not_found},
    };
    const struct page *page = pages;

    (void)version;
    (void)upload;
    (void)upload_bytes;
    (void)state;
    if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
        return respond(server, connection, &not_allowed);
    while (page->path != NULL && strcmp(page->path, path) != 0)
        page++;
    return respond(server, connection, page);
}

static void run(uv_timer_t *timer)
{
    struct http_server *server = CONTAINER_OF(timer, struct http_server, timer);
    MHD_UNSIGNED_LONG_LONG timeout_ms = RUN_INTERVAL_MS_MAX;

    MHD_run(server->daemon);
    MHD_get_timeout(server->daemon, &timeout_ms);
    /* Never 0, with which libuv would run this again before it polls for anything else. */
    uv_timer_start(timer, run, max_u64(min_u64(timeout_ms, RUN_INTERVAL_MS_MAX), 1), 0);
}

static void on_readable(uv_poll_t *poll, int status, int events)
{
    (void)status;
    (void)events;
    run(&CONTAINER_OF(poll, struct http_server, poll)->timer);
}

static int listen_on(const char *text, struct error *error)
{
    union address address;
    int count = address_resolve((struct span){text, strlen(text)}, &address, 1, error);

    if (count < 0)
        return count;

    int fd = socket(address.any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
        bind(fd, &address.any, address_length(&address)) == 0 && listen(fd, SOMAXCONN) == 0)
        return fd;

    int status = error_from_errno(error, "cannot listen on %s", address_format(&address).text);

    if (fd >= 0)
        close(fd);
    return status;
}

int http_start(struct http_server *server, uv_loop_t *loop, const char *address,
               const struct supervisor *supervisor, struct error *error)
{
    *server = (struct http_server){.supervisor = supervisor};
    if (*address == '\0')
        return 0;

    int fd = listen_on(address, error);

    if (fd < 0) {
        error_prefix(error, "metrics.listen");
        return fd;
    }
    server->daemon =
        MHD_start_daemon(MHD_USE_EPOLL, 0, NULL, NULL, on_request, server, MHD_OPTION_LISTEN_SOCKET,
                         fd, MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_MAX,
                         MHD_OPTION_CONNECTION_TIMEOUT, IDLE_TIMEOUT_S, MHD_OPTION_END);
    if (server->daemon == NULL ||
        uv_poll_init(loop, &server->poll,
                     MHD_get_daemon_info(server->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd) != 0)
        return error_set(error, EIO, "metrics.listen: cannot start the HTTP server");
    uv_poll_start(&server->poll, UV_READABLE, on_readable);
    uv_timer_init(loop, &server->timer);
    return 0;
}

void http_stop(struct http_server *server)
{
    if (server->daemon == NULL)
        return;
    uv_close((uv_handle_t *)&server->poll, NULL);
    uv_close((uv_handle_t *)&server->timer, NULL);
    MHD_stop_daemon(server->daemon);
}
