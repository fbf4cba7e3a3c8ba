#include "admin/command.h"

#include "admin/json.h"
#include "admin/status.h"

const char *call_operand(const struct call *call, size_t index)
{
    const char *text =
        json_string_value(json_array_get(json_object_get(call->request, "operands"), index));

    return text != NULL ? text : "";
}

struct attachment *call_attachment(const struct call *call)
{
    const struct supervisor *supervisor = call->supervisor;

    return supervisor->phase == PHASE_STARTING || supervisor->phase >= PHASE_CLOSING ||
                   supervisor->attachment == NULL || supervisor->attachment->config == NULL
               ? NULL
               : supervisor->attachment;
}

json_t *call_succeed(json_t *result)
{
    return json_pack("{s:o}", "result", result);
}

json_t *call_refuse(const char *cause)
{
    return json_pack("{s:o}", "error", json_text(cause));
}

json_t *call_inquire(struct call *call, enum inquiry_kind kind, struct span question)
{
    struct attachment *attachment = call_attachment(call);

    if (call->inquiry == NULL && attachment == NULL)
        return NULL;
    if (call->inquiry == NULL)
        call->inquiry = inquiry_start(&attachment->inquiries, kind, question);
    if (call->inquiry == NULL)
        return call_refuse("out of memory");
    if (call->inquiry->state == INQUIRY_WAITING)
        return NULL;
    return call->inquiry->state == INQUIRY_ANSWERED
               ? call_succeed(json_incref(call->inquiry->result))
               : call_refuse(call->inquiry->error.text);
}

void call_end(struct call *call)
{
    inquiry_free(call->inquiry);
}

json_t *run_ping(struct call *call)
{
    return call_inquire(call, INQUIRY_ping, SPAN(""));
}

json_t *run_credentials_reload(struct call *call)
{
    return call_inquire(call, INQUIRY_credentials_reload, SPAN(""));
}

json_t *run_status(struct call *call)
{
    return call_succeed(status_of_node(call->supervisor));
}

json_t *command_advance(struct call *call)
{
    static const struct {
        const char *words;
        call_function *run;
    } commands[] = {
#define NODE_COMMAND(name, words, ...) {words, run_##name},
#define QUERY(name, words) {words, run_##name},
#include "admin/commands.def"
    };
    const char *words = json_string_value(json_object_get(call->request, "command"));

    for (size_t i = 0; words != NULL && i < ARRAY_LENGTH(commands); i++) {
        if (strcmp(words, commands[i].words) == 0)
            return commands[i].run(call);
    }
    return call_refuse("this node does not know that command; it may be of another release");
}
