#include "answer.h"

#include "loadgen/spell.h"

#define LINE_BYTES_MAX 1024

static enum answer_kind kind_of_line(struct span line)
{
    static const struct {
        struct span start;
        enum answer_kind kind;
    } lines[] = {
#define LINE(start, kind) {{start, sizeof(start) - 1}, kind}
        LINE("STORED\r\n", ANSWER_DONE),      LINE("OK\r\n", ANSWER_DONE),
        LINE("END\r\n", ANSWER_DONE),         LINE("COMMITTED\r\n", ANSWER_COMMITTED),
        LINE("ABORT\r\n", ANSWER_ABORT),      LINE("LEASE ", ANSWER_PART),
        LINE("DELETED\r\n", ANSWER_DONE),     LINE("NOT_FOUND\r\n", ANSWER_DONE),
        LINE("NOT_STORED\r\n", ANSWER_DONE),  LINE("UNKNOWN\r\n", ANSWER_UNKNOWN),
        LINE("SERVER_ERROR", ANSWER_REFUSED), LINE("CLIENT_ERROR", ANSWER_REJECTED),
        LINE("ERROR", ANSWER_REJECTED),
#undef LINE
    };

    for (size_t i = 0; i < ARRAY_LENGTH(lines); i++) {
        if (line.bytes[0] == lines[i].start.bytes[0] && take(&line, lines[i].start))
            return lines[i].kind;
    }
    return ANSWER_GARBLED;
}

static bool read_announcement(struct span line, struct span *name, uint64_t *length)
{
    const char *space = take(&line, SPAN("VALUE ")) ? memchr(line.bytes, ' ', line.length) : NULL;

    if (space == NULL)
        return false;
    *name = (struct span){line.bytes, (size_t)(space - line.bytes)};
    line = skip(line, name->length);
    return take(&line, SPAN(" 0 ")) && take_number(&line, length) && take(&line, SPAN("\r\n"));
}

size_t answer_read_text(struct span input, size_t value_bytes_max, struct answer *answer)
{
    const char *newline = memchr(input.bytes, '\n', min_u64(input.length, LINE_BYTES_MAX));
    uint64_t length = 0;

    *answer = (struct answer){.kind = ANSWER_GARBLED, .bytes = input};
    if (newline == NULL)
        return input.length < LINE_BYTES_MAX ? 0 : LINE_BYTES_MAX;

    struct span line = {input.bytes, (size_t)(newline + 1 - input.bytes)};
    struct span rest = skip(input, line.length);

    if (!read_announcement(line, &answer->name, &length) || length > value_bytes_max) {
        answer->kind = kind_of_line(line);
        answer->bytes.length = line.length - min_u64(line.length, 2);
        return line.length;
    }
    if (rest.length < length + 2)
        return 0;
    if (memcmp(rest.bytes + length, "\r\n", 2) == 0) {
        answer->kind = ANSWER_VALUE;
        answer->bytes = (struct span){rest.bytes, length};
    }
    return line.length + length + 2;
}
