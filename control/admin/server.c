#include "admin/server.h"

#include "admin/admin.h"
#include "admin/command.h"
#include "base/local.h"
#include "loop.h"

#include <string.h>

#define CLIENTS_MAX 256

struct client {
    uv_pipe_t pipe;
    struct list link;
    struct admin_server *server;
    bool has_asked;
    bool is_waiting;
    json_t *parsed;
    struct call call;
    size_t request_bytes;
    char request[ADMIN_REQUEST_BYTES_MAX];
};

struct reply {
    uv_write_t write;
    char *text;
    bool is_last;
};

static void drop(struct client *client)
{
    if (uv_is_closing((uv_handle_t *)&client->pipe))
        return;
    list_remove(&client->link);
    client->server->client_count--;
    call_end(&client->call);
    json_decref(client->parsed);
    loop_close_and_free(&client->pipe, client);
}

static void on_written(uv_write_t *write, int status)
{
    struct reply *reply = CONTAINER_OF(write, struct reply, write);

    if (reply->is_last || status != 0)
        drop(CONTAINER_OF(write->handle, struct client, pipe));
    free(reply->text);
    free(reply);
}

/* Takes the message. */
static void send_message(struct client *client, json_t *message)
{
    static char newline[] = "\n";
    struct reply *reply = malloc(sizeof(*reply));
    char *text = json_dumps(message, JSON_COMPACT);

    client->is_waiting = json_object_get(message, "note") != NULL;
    json_decref(message);
    if (reply != NULL && text != NULL) {
        uv_buf_t parts[] = {{text, strlen(text)}, {newline, 1}};

        *reply = (struct reply){.text = text, .is_last = !client->is_waiting};
        if (uv_write(&reply->write, (uv_stream_t *)&client->pipe, parts, 2, on_written) == 0)
            return;
    }
    free(text);
    free(reply);
    drop(client);
}

static void advance(struct client *client)
{
    json_t *message = client->is_waiting ? command_advance(&client->call) : NULL;

    if (message != NULL)
        send_message(client, message);
}

static void lend_buffer(uv_handle_t *pipe, size_t suggested, uv_buf_t *buffer)
{
    struct client *client = CONTAINER_OF(pipe, struct client, pipe);

    /* With no room left, libuv reports an error, and the client is dropped. */
    (void)suggested;
    buffer->base = client->request + client->request_bytes;
    buffer->len = sizeof(client->request) - client->request_bytes;
}

/* Reading goes on after the request, to notice a client that gives up. */
static void on_read(uv_stream_t *pipe, ssize_t length, const uv_buf_t *buffer)
{
    struct client *client = CONTAINER_OF(pipe, struct client, pipe);

    if (length < 0) {
        drop(client);
        return;
    }

    char *end = memchr(buffer->base, '\n', (size_t)length);

    client->request_bytes += (size_t)length;
    if (end == NULL || client->has_asked)
        return;
    client->has_asked = true;
    client->parsed = json_loadb(client->request, (size_t)(end - client->request), 0, NULL);
    client->call =
        (struct call){.supervisor = client->server->supervisor, .request = client->parsed};
    client->is_waiting = true;
    advance(client);
}

static void on_connection(uv_stream_t *listener, int status)
{
    struct admin_server *server = CONTAINER_OF(listener, struct admin_server, listener);
    struct client *client = status == 0 ? calloc(1, sizeof(*client)) : NULL;
    uv_stream_t *stream = client != NULL ? (uv_stream_t *)&client->pipe : NULL;

    if (client == NULL)
        return;
    client->server = server;
    uv_pipe_init(listener->loop, &client->pipe, false);
    list_append(&server->clients, &client->link);
    server->client_count++;
    if (uv_accept(listener, stream) != 0 || server->client_count > CLIENTS_MAX ||
        uv_read_start(stream, lend_buffer, on_read) != 0)
        drop(client);
}

int admin_server_start(struct admin_server *server, uv_loop_t *loop, const char *data_dir,
                       struct supervisor *supervisor, struct error *error)
{
    int fd = local_listen(data_dir, ADMIN_SOCKET_NAME, error);

    if (fd < 0)
        return fd;
    *server = (struct admin_server){.supervisor = supervisor};
    list_init(&server->clients);
    uv_pipe_init(loop, &server->listener, false);

    int status = uv_pipe_open(&server->listener, fd);

    if (status == 0)
        status = uv_listen((uv_stream_t *)&server->listener, CLIENTS_MAX, on_connection);
    if (status != 0)
        error_format(error, "cannot serve weirctl: %s", uv_strerror(status));
    return status;
}

void admin_server_poll(struct admin_server *server)
{
    LIST_EACH (link, &server->clients)
        advance(CONTAINER_OF(link, struct client, link));
}

void admin_server_stop(struct admin_server *server)
{
    LIST_EACH (link, &server->clients)
        drop(CONTAINER_OF(link, struct client, link));
    uv_close((uv_handle_t *)&server->listener, NULL);
}
