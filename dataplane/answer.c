#include "answer.h"

#include "channel/parcel.h"

#include <errno.h>
#include <stdlib.h>

static json_t *answer(struct crew *crew, const struct parcel *inquiry, struct error *error)
{
    static const struct {
        const char *name;
        answer_function *run;
    } answers[] = {
#define INQUIRY(name) {#name, answer_##name},
#include "channel/inquiries.def"
    };

    for (size_t i = 0; i < ARRAY_LENGTH(answers); i++) {
        if (strcmp(answers[i].name, inquiry->label) == 0)
            return answers[i].run(crew, (struct span){inquiry->bytes, inquiry->length}, error);
    }
    error_format(error,
                 "the running dataplane is from another release of Weir, and cannot do that");
    return NULL;
}

json_t *answer_ping(struct crew *crew, struct span question, struct error *error)
{
    (void)question;
    (void)error;
    for (unsigned i = 0; i < crew->member_count; i++) {
        crew_halt(crew, i);
        crew_resume(crew, i);
    }
    return json_object();
}

json_t *answer_credentials_reload(struct crew *crew, struct span question, struct error *error)
{
    const struct config *config = crew->node->config;

    (void)question;
    if (!config_has_auth(config) && !config_has_tls(config)) {
        error_format(error, "the node has neither auth.file nor tls.cert");
        return NULL;
    }
    if (credentials_load(&crew->node->credentials, config, error) != 0)
        return NULL;
    log_info("read the credentials again");
    return json_object();
}

bool answer_control(struct crew *crew, int socket_fd)
{
    struct parcel inquiry;
    struct error error = {"the dataplane is out of memory"};
    int status = parcel_receive(socket_fd, &inquiry);

    if (status != 0)
        return status == -EAGAIN;

    json_t *result = answer(crew, &inquiry, &error);
    char *text = json_dumps(result, JSON_COMPACT | JSON_ENCODE_ANY);

    if (text != NULL) {
        status = parcel_send(socket_fd, PARCEL_RESULT, (struct span){text, strlen(text)});
        error_format(&error, "the dataplane cannot send its answer: %s", strerror(-status));
    }
    if (text == NULL || status != 0)
        status =
            parcel_send(socket_fd, PARCEL_ERROR, (struct span){error.text, strlen(error.text)});
    free(text);
    json_decref(result);
    free(inquiry.bytes);
    return status == 0;
}
