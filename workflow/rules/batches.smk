# Cluster jobs parse this file again, and would find other scores missing. They are grouped instead.
for batch in batches(plan, ledger, CALIBRATIONS) if workflow.local_exec else []:

    rule:
        name:
            batch.name
        input:
            batch.inputs,
        output:
            batch.outputs,
        log:
            f"{LOGS}/batches/{batch.name}.log",
        conda:
            ENVS[batch.env]
        threads: batch.threads
        resources:
            mem_mb=memory(3000, 0),
            runtime=minutes(60, 0),
        params:
            calls=[[call.function, call.arguments, call.code] for call in batch.calls],
        script:
            "../scripts/batch.py"
