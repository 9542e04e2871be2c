# These run beside Snakemake. A cluster's job parses this file again, and would miss other scores.
for batch in batches(plan, ledger, CALIBRATIONS) if workflow.is_main_process else []:

    rule:
        name:
            batch.name
        input:
            batch.inputs,
        output:
            batch.outputs,
        log:
            f"{LOGS}/batches/{batch.name}.log",
        priority: batch.priority
        localrule: True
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
