#include "attachment.h"

#include <stdlib.h>

static void on_drain_changed(void *context)
{
    struct attachment *attachment = context;

    if (attachment->loader != NULL)
        loader_run(attachment->loader);
    attachment->changed(attachment->context);
}

static void on_socket(uv_poll_t *poll, int status, int events)
{
    struct attachment *attachment = CONTAINER_OF(poll, struct attachment, poll);

    (void)events;
    if (status != 0 || !inquiries_receive(&attachment->inquiries)) {
        uv_poll_stop(poll);
        inquiries_close(&attachment->inquiries);
        attachment->is_lost = true;
    }
    attachment->changed(attachment->context);
}

static bool serve_journal(struct attachment *attachment, struct error *error)
{
    const struct config *config = attachment->config;
    const struct channel *channel = &attachment->channel;
    uv_loop_t *loop = attachment->poll.loop;

    attachment->reader = journal_reader_open(config->journal_path, error);
    if (attachment->reader == NULL)
        return false;
    if (journal_reader_id(attachment->reader) != channel->memory->journal_id) {
        error_format(error,
                     "%s is not the journal that the running dataplane writes; was it replaced, or "
                     "was weir started in another folder?",
                     config->journal_path);
        return false;
    }

    /* The dataplane has made the file, with its seed. */
    if (config->database_count > 0) {
        attachment->held = held_open(config->node_data_dir, 0, error);
        if (attachment->held == NULL)
            return false;
    }

    struct journal_link link = {config, channel, attachment->reader, attachment->held};

    attachment->drain = drain_start(loop, link, on_drain_changed, attachment, error);
    if (attachment->drain != NULL)
        attachment->loader = loader_start(loop, link, attachment->drain, error);
    return attachment->loader != NULL;
}

struct attachment *attachment_open(uv_loop_t *loop, struct channel *channel,
                                   void (*changed)(void *context), void *context,
                                   struct error *error)
{
    struct attachment *attachment = calloc(1, sizeof(*attachment));
    int status =
        attachment != NULL ? uv_poll_init(loop, &attachment->poll, channel->socket_fd) : UV_ENOMEM;

    if (status != 0) {
        error_format(error, "cannot watch the dataplane: %s", uv_strerror(status));
        channel_close(channel);
        free(attachment);
        return NULL;
    }
    attachment->channel = *channel;
    inquiries_init(&attachment->inquiries, channel->socket_fd);
    attachment->changed = changed;
    attachment->context = context;
    uv_poll_start(&attachment->poll, UV_READABLE | UV_DISCONNECT, on_socket);
    return attachment;
}

bool attachment_resume(struct attachment *attachment, const struct config *config,
                       struct error *error)
{
    attachment->config = config_share(config);
    if (attachment->channel.memory->journal_id == 0 || serve_journal(attachment, error)) {
        atomic_store(&attachment->channel.memory->relay_generation, attachment->channel.generation);
        return true;
    }
    /* Nothing has run yet, so nothing has to be waited for. */
    ASSERT(attachment_suspend(attachment));
    return false;
}

bool attachment_shun_trouble(struct attachment *attachment)
{
    if (attachment->loader == NULL)
        return true;

    bool is_drain_calm = drain_shun_trouble(attachment->drain);

    return loader_shun_trouble(attachment->loader) && is_drain_calm;
}

bool attachment_rest(struct attachment *attachment)
{
    return attachment->loader == NULL || attachment->is_lost ||
           (drain_rest(attachment->drain) && !loader_is_invalidating(attachment->loader));
}

bool attachment_is_discarding(const struct attachment *attachment)
{
    return attachment->loader != NULL &&
           (drain_is_discarding(attachment->drain) || loader_is_invalidating(attachment->loader));
}

bool attachment_suspend(struct attachment *attachment)
{
    if (attachment->loader != NULL && loader_stop(attachment->loader))
        attachment->loader = NULL;
    if (attachment->loader == NULL && attachment->drain != NULL && drain_stop(attachment->drain))
        attachment->drain = NULL;
    if (attachment->drain != NULL)
        return false;
    journal_reader_close(attachment->reader);
    held_close(attachment->held);
    config_free(attachment->config);
    attachment->reader = NULL;
    attachment->held = NULL;
    attachment->config = NULL;
    return true;
}

static void free_attachment(uv_handle_t *poll)
{
    struct attachment *attachment = CONTAINER_OF(poll, struct attachment, poll);

    channel_close(&attachment->channel);
    free(attachment);
}

bool attachment_close(struct attachment *attachment)
{
    if (!attachment_suspend(attachment))
        return false;
    inquiries_close(&attachment->inquiries);
    uv_close((uv_handle_t *)&attachment->poll, free_attachment);
    return true;
}
