/*
 * TLS, as a port that lies over another. To the worker its links are like any others, so gates,
 * limits and back-pressure work as they do without it. Only the worker's thread uses it.
 */
#pragma once

#include "port/port.h"

/* Takes over `under`, even on failure. */
struct port *tls_port_open(struct port *under, struct worker *worker, struct error *error);

/*
 * What the link_ calls mean for a link of the port underneath. As there, the worker is told at
 * once, and nothing calls back into that port.
 */
bool tls_link_opened(struct link *raw);
void tls_link_writable(struct link *raw);
void tls_link_ended(struct link *raw);
void tls_link_broken(struct link *raw);
