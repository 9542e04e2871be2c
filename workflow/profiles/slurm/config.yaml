# snakemake --profile workflow/profiles/slurm --use-conda
# Where the cluster needs them: --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 100
cores: 4  # The most that one job, or one group of small jobs, asks for.
retries: 2  # Memory and time grow with each attempt.
latency-wait: 60
rerun-incomplete: true
group-components: {cases: 20, light: 20}
