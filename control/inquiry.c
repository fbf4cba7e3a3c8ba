#include "inquiry.h"

#include "channel/parcel.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static const char *const names[] = {
#define INQUIRY(name) #name,
#include "channel/inquiries.def"
};

void inquiries_init(struct inquiries *inquiries, int socket_fd)
{
    *inquiries = (struct inquiries){.socket_fd = socket_fd};
    list_init(&inquiries->sent);
    list_init(&inquiries->unsent);
}

void inquiry_free(struct inquiry *inquiry)
{
    if (inquiry == NULL)
        return;
    list_remove(&inquiry->link);
    json_decref(inquiry->result);
    free(inquiry);
}

static void conclude(struct inquiry *inquiry, enum inquiry_state state)
{
    inquiry->state = state;
    list_remove(&inquiry->link);
}

static void lose(struct inquiry *inquiry)
{
    error_format(&inquiry->error, "the dataplane ended before it answered");
    conclude(inquiry, INQUIRY_LOST);
}

static void send_oldest(struct inquiries *inquiries)
{
    while (!inquiries->awaits_answer && !list_is_empty(&inquiries->unsent)) {
        struct inquiry *inquiry = CONTAINER_OF(inquiries->unsent.next, struct inquiry, link);
        int status = parcel_send(inquiries->socket_fd, names[inquiry->kind],
                                 (struct span){inquiry->question, inquiry->length});

        /* If the dataplane has gone, the socket is about to say so. */
        inquiries->awaits_answer = status == 0 || status == -EPIPE || status == -ECONNRESET;
        if (inquiries->awaits_answer) {
            list_remove(&inquiry->link);
            list_append(&inquiries->sent, &inquiry->link);
        } else {
            error_format(&inquiry->error, "cannot ask the dataplane: %s", strerror(-status));
            conclude(inquiry, INQUIRY_REFUSED);
        }
    }
}

struct inquiry *inquiry_start(struct inquiries *inquiries, enum inquiry_kind kind,
                              struct span question)
{
    struct inquiry *inquiry = calloc(1, sizeof(*inquiry) + question.length);

    if (inquiry == NULL)
        return NULL;
    inquiry->kind = kind;
    inquiry->length = question.length;
    memcpy(inquiry->question, question.bytes, question.length);
    list_append(&inquiries->unsent, &inquiry->link);
    if (inquiries->socket_fd < 0)
        inquiries_close(inquiries);
    else
        send_oldest(inquiries);
    return inquiry;
}

static void take_answer(struct inquiry *inquiry, const struct parcel *answer)
{
    bool is_result = strcmp(answer->label, PARCEL_RESULT) == 0;

    if (is_result)
        inquiry->result =
            json_loadb(answer->bytes, answer->length, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
    if (inquiry->result == NULL)
        error_format(&inquiry->error, "%s",
                     is_result ? "cannot read the dataplane's answer" : answer->bytes);
    conclude(inquiry, inquiry->result != NULL ? INQUIRY_ANSWERED : INQUIRY_REFUSED);
}

bool inquiries_receive(struct inquiries *inquiries)
{
    struct parcel answer;
    int status = parcel_receive(inquiries->socket_fd, &answer);

    if (status != 0)
        return status == -EAGAIN;
    LIST_EACH (link, &inquiries->sent)
        take_answer(CONTAINER_OF(link, struct inquiry, link), &answer);
    inquiries->awaits_answer = false;
    free(answer.bytes);
    send_oldest(inquiries);
    return true;
}

void inquiries_close(struct inquiries *inquiries)
{
    inquiries->socket_fd = -1;
    list_move_all(&inquiries->sent, &inquiries->unsent);
    LIST_EACH (link, &inquiries->unsent)
        lose(CONTAINER_OF(link, struct inquiry, link));
}
