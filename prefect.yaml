# Deploys one study to a process work pool called "siting". docs/running.md has the steps.
# INTERMODAL_STUDY is the study's folder, at the path that the workers have it.
name: intermodal

# The workers have this package installed, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $INTERMODAL_STUDY }}"

deployments:
  - name: weekly
    entrypoint: flows.study.run_study
    parameters:
      study: "{{ $INTERMODAL_STUDY }}/study.toml"
      refresh: true
    schedules:
      - cron: "0 6 * * 1"
        timezone: America/New_York
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: siting
      job_variables:
        env:
          DO_NOT_TRACK: "1"
