# snakemake --profile workflow/profiles/cluster-generic --use-conda
# The commands are for PBS Pro. For another scheduler give --cluster-generic-submit-cmd and
# --cluster-generic-cancel-cmd. The first must print the job's id alone, for the second to take.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -l select=1:ncpus={threads}:mem={resources.mem_mb}mb
  -l walltime=$(({resources.runtime} * 60))
cluster-generic-cancel-cmd: qdel
jobs: 100
cores: 4  # The most that one job, or one group of small jobs, asks for.
retries: 2  # Memory and time grow with each attempt.
latency-wait: 60
rerun-incomplete: true
group-components: {cases: 20, light: 20}
