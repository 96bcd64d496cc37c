/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/config/circuit-db.h"

#include "svrd/config/problems.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/schema/schema.h"
#include "svrd/sessions/circuit.h"
#include "svrd/svr-idl.h"

bool
svr_circuit_db_has_any(const struct ovsdb_idl *idl,
                       const struct svrrec_router *self)
{
    const struct svrrec_circuit *row;

    SVRREC_CIRCUIT_FOR_EACH (row, idl) {
        if (self && row->router == self) {
            return true;
        }
    }
    return false;
}

/* A broken circuit keeps its port, whose frames are not for the bridge. */
static char *
add_circuit(struct svr_router *router, const struct svrrec_circuit *row)
{
    const struct svr_port *port =
        svr_topology_find_port(router->topology, row->port);
    char *error = svr_check_circuit(row);
    char *port_error =
        port ? svr_circuit_set(router, port, error ? NULL : row->service->name)
             : xstrdup("the bridge with the svr port has no such interface "
                       "working; add it with \"ovs-vsctl add-port\", or "
                       "correct the circuit's port");

    if (error) {
        free(port_error);
        return error;
    }
    return port_error;
}

void
svr_circuit_db_apply(const struct ovsdb_idl *idl,
                     const struct svrrec_router *self,
                     struct svr_router *router, struct svr_problems *problems)
{
    const struct svrrec_circuit *row;

    svr_circuits_begin(router);
    SVRREC_CIRCUIT_FOR_EACH (row, idl) {
        if (self && row->router == self) {
            svr_problems_add_row(problems, &row->header_.uuid,
                                 add_circuit(router, row));
        }
    }
    svr_circuits_end(router);
}
